"""The entry point from the counts of sequences to a gate set."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any

from ..data.readout import ReadoutModel
from ..inference.result import with_run_warnings
from ..support.checks import Array
from ..support.progress import announce, progress_bar
from ..support.threads import single_threaded_blas
from .blocks.block import SHARED, Block
from .checks import warnings_of
from .data import SequenceData
from .exact import with_exact_gates
from .fit import fit_gate_set
from .gates import Targets
from .reported import reported_numbers
from .result import GateSetReconstruction
from .terms import all_terms


def reconstruct_gate_set(
    data: SequenceData,
    targets: Mapping[str, Any] | None = None,
    *,
    exact: Collection[str] | None = (),
    progress: bool | None = None,
) -> GateSetReconstruction:
    """Fit every gate of some sequences, with the preparation and the readout.

    The model has a fixed error for each gate, slow noise, leakage on up to two qubits, and drift
    where the data remembers its order. Unlike the other estimators, this one shrinks towards the
    targets and fixes its gauge by them. The error bars include both.

    Args:
        data: The counts, as from `read_sequences`.
        targets: The ideal action of gates that have none of pyGSTi's standard names, or another
            one: a gate, a circuit, an ``Operator`` or a unitary. A key is a name such as
            ``"Gfoo"``, whose first qubit is the gate's qubit 0, or a label such as ``"Gfoo:1"``.
            For a gate with angles, such as ``"Gfoo;0.3"``, give a function of them or a gate's
            class. One with over four different angles gets one error for all of them.
        exact: The names or labels of gates that have no error, such as virtual Z rotations.
            ``Gzr`` is exact too, unless this is None. The ``rz`` of a circuit always is.
        progress: Whether to show a progress bar. By default, on a terminal or in a notebook.
    """
    return reconstruct_with_blocks(data, [], targets, progress, exact)


def reconstruct_with_blocks(
    data: SequenceData,
    blocks: Sequence[Block],
    targets: Mapping[str, Any] | None = None,
    progress: bool | None = None,
    exact: Collection[str] | None = (),
) -> GateSetReconstruction:
    """Do as `reconstruct_gate_set` does, with further ``blocks`` in the model."""
    if not isinstance(data, SequenceData):
        raise TypeError(
            f"data must be SequenceData, not {type(data).__name__}. Read a file with "
            "read_sequences."
        )
    known = Targets(data, targets)
    data = with_exact_gates(data, known, exact)
    unitaries = known.of_noisy(data)
    with single_threaded_blas(), progress_bar(progress, "Fitting"):
        fit = fit_gate_set(data, unitaries, blocks)
        announce("Estimating error bars")
        numbers, parameters = reported_numbers(fit)
        together, terms = numbers.pop(SHARED), all_terms(fit.model.space.num_qubits)
        chances = together.pop("chances")
        uses = {label: fit.model.one_use(label, fit.point)[0] for label in unitaries}
        result = GateSetReconstruction(
            targets=unitaries,
            generators={label: terms.lindbladian(values) for label, values in uses.items()},
            numbers={label: numbers[label] for label in unitaries},
            chances=chances,
            together=together,
            parameters=parameters,
            probabilities=fit.probabilities,
            goodness_of_fit=fit.goodness,
            converged=fit.converged,
            warnings=warnings_of(data, fit, numbers, chances[0]),
            data=data,
            readout=_readout(chances[0]),
        )
    return with_run_warnings(result, data.warnings)


def _readout(chances: Array) -> ReadoutModel | None:
    with suppress(ValueError):  # A readout that tells nothing has been warned of.
        return ReadoutModel([[[1 - up, down], [up, 1 - down]] for _, up, down in chances])
    return None
