"""The default analysis."""

from qiskit_experiments.framework import ExperimentData

from ..fitting.maximum_likelihood import MaximumLikelihood
from ..fitting.method import Method
from .analysis import TomographyAnalysis


class LowRankAnalysis(TomographyAnalysis):
    """Fit a low-rank channel by maximum likelihood, with an automatic rank.

    It runs on the data of any of our prepare-and-measure experiments, and on that of Qiskit's
    ``ProcessTomography``. `TomographyAnalysis` lists the options and results.
    """

    def _default_method(self, experiment_data: ExperimentData) -> Method:
        return MaximumLikelihood()
