"""The analysis that recovers a process and its corrupted data together."""

from typing import Any, ClassVar

import numpy as np
from qiskit_experiments.framework import ExperimentData

from ..data.metadata import CHOI_ROLE, METADATA_KEY
from ..data.readout import ReadoutModel
from ..data.records import Records, Rows, is_ours
from ..fitting.method import Method
from ..framework.analysis import TomographyAnalysis
from ..support.checks import check_choice
from .method import CorruptedSensing
from .sampled_values import sampled_values


class CorruptedSensingAnalysis(TomographyAnalysis):
    """Fit with `CorruptedSensing`: Eq. 14 of Ma and Shang on a Choi state, and otherwise Eq. 24.

    It has the options and results of `TomographyAnalysis`, among them ``corruption`` and
    ``corrupted_circuits``, and one more option:

    - ``outcomes``: ``"all"`` uses every count of every circuit. ``"sampled"`` keeps one number for
      each observable or projector that was drawn, as the paper does, which is far less precise.
    """

    _own_options: ClassVar = {"outcomes": "all"}

    def _checked(self, name: str, value: Any) -> Any:
        if name == "outcomes":
            return check_choice(name, value, ("all", "sampled"))
        return super()._checked(name, value)

    def _data(self, records: Records, readout: ReadoutModel | None) -> Rows:
        if self.options.outcomes == "sampled":
            return sampled_values(records, readout)
        return super()._data(records, readout)

    def _default_method(self, experiment_data: ExperimentData) -> Method:
        ours = list(filter(is_ours, experiment_data.data()))
        choi = any(result["metadata"][METADATA_KEY]["role"] == CHOI_ROLE for result in ours)
        shots = None
        if ours and self.options.outcomes == "sampled":
            shots = float(np.median([sum(result["counts"].values()) for result in ours]))
        return CorruptedSensing(estimator="choi" if choi else "process_matrix", shots=shots)
