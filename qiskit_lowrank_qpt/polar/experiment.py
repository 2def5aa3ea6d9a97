"""The experiment that asks which unitary a device really applies."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.providers import Backend

from ..circuits.setting import Setting
from ..circuits.two_level import two_level_circuit
from ..designs.two_level import row_probes
from ..framework.experiment import TomographyExperiment, shared_arguments
from ..support import remedies
from ..support.checks import Seed, check_choice
from ..support.memory import CIRCUIT_BYTES, require_memory
from ..support.notices import Advice
from .analysis import PolarAnalysis
from .design import PROTOCOLS, all_pauli_bases, unbiased_inputs

# Each circuit also records its input state, which for the mixed protocol is a whole vector.
_BYTES_PER_AMPLITUDE = 150


class UnitaryTomography(TomographyExperiment):
    """Find the unitary that a process applies, from about 3 x 2^n inputs in all 3^n Pauli bases.

    Args:
        protocol: ``"pairs"`` prepares product states, and fits all pairs of input and output at
            once. ``"mixed"`` is the protocol of Lin, Huang and Lu: one non-degenerate state, made
            as a weighted mixture of circuits, and two-level superpositions for the phases. It is
            far noisier, and its superpositions need CNOTs, whose errors count as the process's.

    `TomographyExperiment` describes the other arguments. ``protocol`` is an experiment option.
    """

    _own_options = ("protocol",)

    def __init__(
        self,
        circuit: Any,
        backend: Backend | None = None,
        physical_qubits: Sequence[int] | None = None,
        *,
        target: Any = "auto",
        seed: Seed = None,
        mitigate_readout: bool = True,
        protocol: str = "pairs",
    ) -> None:
        super().__init__(**shared_arguments(locals()), analysis=PolarAnalysis())
        self.set_experiment_options(protocol=protocol)
        size = 3 * 6**self.num_process_qubits
        require_memory(
            size * (CIRCUIT_BYTES + _BYTES_PER_AMPLITUDE * 2**self.num_process_qubits),
            f"Building {size} circuits",
            Advice(
                f"Use {remedies.LOW_RANK}, which learns a unitary from far fewer.",
                remedies.LOW_RANK,
            ),
        )

    def settings(self, rng: np.random.Generator) -> list[Setting]:
        """Return every input of the protocol in every Pauli basis."""
        num_qubits, protocol = self.num_process_qubits, self.experiment_options.protocol
        inputs: list[Any] = unbiased_inputs(num_qubits)
        if protocol == "mixed":
            inputs = [two_level_circuit(num_qubits, probe) for probe in row_probes(2**num_qubits)]
        bases = all_pauli_bases(num_qubits)
        return [Setting(one, basis, {"protocol": protocol}) for one in inputs for basis in bases]

    def _checked(self, name: str, value: Any) -> Any:
        if name == "protocol":
            return check_choice(name, value, PROTOCOLS)
        return super()._checked(name, value)
