"""The analysis that learns a Lindbladian."""

from dataclasses import replace
from typing import Any, ClassVar

from qiskit_experiments.framework import ExperimentData

from ..data.metadata import METADATA_KEY, SETTING_ROLE
from ..data.records import Records, as_process_data, positions
from ..data.time_series import TimeSeriesData
from ..framework.analysis import TomographyAnalysis
from ..inference.result import with_run_warnings
from ..operators.lindbladian import as_generator_target
from .reconstruct import (
    check_generator_method,
    check_num_jumps,
    check_time_offset,
    reconstruct_lindbladian,
)

# Where a circuit's metadata holds its time, and the experiment's its target and number of jumps.
TIME_KEY, GENERATOR_KEY, NUM_JUMPS_KEY = "time", "generator", "num_jumps"
# Where it holds the time of one step, if the circuit repeats a gate, and the times' unit.
STEP_KEY, UNIT_KEY = "step", "unit"


class LindbladAnalysis(TomographyAnalysis):
    """Fit one time-independent generator to the counts of all times.

    It takes the options of `TomographyAnalysis`, with ``target`` and ``method`` as for
    `reconstruct_lindbladian`, and two more:

    - ``num_jumps``: The number of jump operators, or ``"auto"``. None takes the experiment's.
    - ``time_offset``: As for `reconstruct_lindbladian`.

    Results: ``lindbladian``, ``rank`` (the number of jumps), ``goodness_of_fit``, and
    ``reconstruction``, a `LindbladReconstruction` that holds the error bars and warnings.
    ``channel`` and the two fidelities are those of the evolution up to the first time.
    """

    _own_options: ClassVar = {"num_jumps": None, "time_offset": "auto"}
    _target_key = GENERATOR_KEY

    def _checked(self, name: str, value: Any) -> Any:
        if name == "time_offset":
            check_time_offset(value)
        if value is None or (isinstance(value, str) and value == "auto" and name != "method"):
            return super()._checked(name, value)
        if name == "target":
            return as_generator_target(value)
        if name == "method":
            return check_generator_method(value)
        return check_num_jumps(value) if name == "num_jumps" else super()._checked(name, value)

    def _reconstruct(self, experiment_data: ExperimentData) -> Any:
        records = Records(experiment_data.data())
        given, recorded = self.options.num_jumps, experiment_data.metadata.get(METADATA_KEY, {})
        result = reconstruct_lindbladian(
            recorded_series(records),
            num_jumps=recorded.get(NUM_JUMPS_KEY) if given is None else given,
            readout=self._readout(records),
            time_offset=self.options.time_offset,
            **self._arguments(experiment_data),
        )
        circuits = positions(records.with_role(SETTING_ROLE))
        result = replace(result, provenance=records.provenance(circuits, result.data.num_qubits))
        return with_run_warnings(result, records.warnings)

    def _require_usable(self, experiment_data: ExperimentData, records: Records) -> None:
        check_num_jumps(self.options.num_jumps, recorded_series(records).dim)

    def _results(self, result: Any) -> dict[str, Any]:
        return {"lindbladian": result.lindbladian, **super()._results(result)}


def recorded_series(records: Records) -> TimeSeriesData:
    """Return the counts of a run at several times."""
    settings = records.with_role(SETTING_ROLE)
    if not settings or any(TIME_KEY not in record.metadata for record in settings):
        raise ValueError(
            "The data holds circuits without an evolution time. LindbladAnalysis needs the data of "
            "LindbladTomography."
        )
    times, first = [record.metadata[TIME_KEY] for record in settings], settings[0].metadata
    return TimeSeriesData(
        as_process_data(settings), times, step=first.get(STEP_KEY), unit=first.get(UNIT_KEY)
    )
