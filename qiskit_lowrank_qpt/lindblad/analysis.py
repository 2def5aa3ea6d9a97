"""The analysis that learns a Lindbladian."""

from dataclasses import replace
from typing import Any

from qiskit_experiments.framework import ExperimentData, Options

from ..data.metadata import METADATA_KEY, SETTING_ROLE
from ..data.records import Records, as_process_data
from ..data.time_series import TimeSeriesData
from ..framework.analysis import TomographyAnalysis
from ..operators.lindbladian import as_generator_target
from .reconstruct import check_method, check_num_jumps, reconstruct_lindbladian

# Where a circuit's metadata holds its time, and the experiment's its target and number of jumps.
TIME_KEY, GENERATOR_KEY, NUM_JUMPS_KEY = "time", "generator", "num_jumps"


class LindbladAnalysis(TomographyAnalysis):
    """Fit one time-independent generator to the counts of all times.

    It takes the options of `TomographyAnalysis`, with ``target`` and ``method`` as for
    `reconstruct_lindbladian`, and one more:

    - ``num_jumps``: The number of jump operators, or ``"auto"``. None takes the experiment's.

    Results: ``lindbladian``, ``rank`` (the number of jumps), ``goodness_of_fit``, and
    ``reconstruction``, a `LindbladReconstruction` that holds the error bars and warnings.
    ``channel`` and the two fidelities are those of the evolution up to the first time.
    """

    @classmethod
    def _default_options(cls) -> Options:
        options = super()._default_options()
        options.update_options(num_jumps=None)
        return options

    def _checked(self, name: str, value: Any) -> Any:
        if value is None or (isinstance(value, str) and value == "auto" and name != "method"):
            return super()._checked(name, value)
        if name == "target":
            return as_generator_target(value)
        if name == "method":
            return check_method(value)
        return check_num_jumps(value) if name == "num_jumps" else super()._checked(name, value)

    def _reconstruct(self, experiment_data: ExperimentData) -> Any:
        records = Records(experiment_data.data())
        settings = records.with_role(SETTING_ROLE)
        if not settings or any(TIME_KEY not in record.metadata for record in settings):
            raise ValueError(
                "The data holds circuits without an evolution time. LindbladAnalysis needs the "
                "data of LindbladTomography."
            )
        times = [record.metadata[TIME_KEY] for record in settings]
        recorded, options = experiment_data.metadata.get(METADATA_KEY, {}), self.options
        result = reconstruct_lindbladian(
            TimeSeriesData(as_process_data(settings), times),
            num_jumps=recorded.get(NUM_JUMPS_KEY)
            if options.num_jumps is None
            else options.num_jumps,
            target=recorded.get(GENERATOR_KEY) if options.target == "auto" else options.target,
            method=options.method,
            readout=self._readout(records),
            error_bars=options.error_bars,
            seed=self._seed(experiment_data),
            progress=options.progress,
        )
        return replace(result, warnings=(*records.warnings, *result.warnings))

    def _results(self, result: Any) -> dict[str, Any]:
        shared = ("channel", "process_fidelity", "average_gate_fidelity", "rank", "goodness_of_fit")
        values = {name: getattr(result, name) for name in ("lindbladian", *shared)}
        return {**values, "reconstruction": result}
