"""The analysis that finds a unitary."""

from typing import Any

from qiskit_experiments.framework import ExperimentData

from ..data.metadata import METADATA_KEY
from ..data.records import is_ours
from ..fitting.method import Method
from ..framework.analysis import TomographyAnalysis
from ..inference.reconstruction import Reconstruction
from ..operators.distances import as_unitary
from .method import PolarIteration

# All the terms of three qubits. `Reconstruction.error_budget` gives any number.
_GENERATOR_TERMS = 63


class PolarAnalysis(TomographyAnalysis):
    """Fit a unitary by `PolarIteration`, to data in which inputs were measured in all Pauli bases.

    `TomographyAnalysis` lists the options and results. There are three further results:

    - ``unitary``: The matrix. The largest entry of its first column is real and positive.
    - ``error_generator``: For a unitary target, the angles a_P in radians, largest first, with
      unitary = exp(-i sum_P a_P P / 2) target. Labels have qubit 0 rightmost.
    - ``nonunitarity``: The process infidelity to the best unitary, with its error bar.
    """

    def _default_method(self, experiment_data: ExperimentData) -> Method:
        recorded = (one["metadata"][METADATA_KEY] for one in experiment_data.data() if is_ours(one))
        protocols = {entry["protocol"] for entry in recorded if "protocol" in entry}
        return PolarIteration("mixed" if protocols == {"mixed"} else "pairs")

    def _results(self, result: Reconstruction) -> dict[str, Any]:
        results = {**super()._results(result), "unitary": result.channel.nearest_unitary()}
        if result.target is not None and as_unitary(result.target) is not None:
            results["error_generator"] = result.error_budget(_GENERATOR_TERMS).rotations
        return results
