"""Tools for studying compilation-based tomography (Linh, Hai and Ho).

`compile_exactly` trains on a known channel without shots, as the paper does. `dephasing_circuit`
and `dephasing_strength` give its irreversible examples as circuits. To learn from counts, use
`CompilationTomography`, or on arrays `RiemannianDescent` and `reconstruct_compiled`.
"""

from .dephasing import dephasing_circuit, dephasing_strength
from .exact import ExactCompilation, compile_exactly
from .reconstruct import reconstruct_compiled

__all__ = [
    "ExactCompilation",
    "compile_exactly",
    "dephasing_circuit",
    "dephasing_strength",
    "reconstruct_compiled",
]
