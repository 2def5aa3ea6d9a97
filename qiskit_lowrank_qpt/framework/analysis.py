"""What every analysis shares: its options, the way to its data, and the filing of results."""

import copy
import difflib
import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import joblib
import numpy as np
from qiskit import QuantumCircuit
from qiskit_experiments.exceptions import AnalysisError
from qiskit_experiments.framework import (
    AnalysisResultData,
    BaseAnalysis,
    ExperimentData,
    FigureData,
    Options,
)

from ..data.metadata import METADATA_KEY
from ..data.readout import ReadoutModel
from ..data.records import SHARED_NOISE_WARNING, Records, Rows, is_ours
from ..fitting.maximum_likelihood import MaximumLikelihood
from ..fitting.method import Method, check_method
from ..inference.reconstruct import reconstruct
from ..inference.reconstruction import Reconstruction
from ..inference.result import Result, with_run_warnings
from ..models.kraus import count_parameters, require_possible_rank
from ..models.readings import Data, readings
from ..operators.channel import LowRankChannel, as_target
from ..plotting.figures import plot
from ..support.checks import Array, as_integer_seed, check_flag
from ..support.notices import Notice
from ..support.parallel import chosen_workers
from ..support.registry import PACKAGE, Registered
from .jobs import add_late_counts, forgive_other_jobs, time_other_jobs
from .private import repair_results_table, stored_arguments
from .stock import is_stock, stock_data, stock_options

LOG = logging.getLogger("qiskit_lowrank_qpt")
_CORRELATED = "correlated"
_FIDELITIES = ("process_fidelity", "average_gate_fidelity")
_FILED = ("channel", *_FIDELITIES, "rank", "goodness_of_fit", "corruption")


class TomographyAnalysis(Registered, BaseAnalysis):
    """The base of our analyses: from `ExperimentData` through `reconstruct` to filed results.

    Options, which the constructor, ``set_options`` and ``run`` all take:

    - ``target``: The ideal process. ``"auto"`` takes the experiment's, and None takes none.
    - ``method``: The estimator. None takes the default of the analysis class.
    - ``readout``: A `ReadoutModel`. ``"auto"`` takes the experiment's calibration, and None none.
      ``"correlated"`` estimates a full assignment matrix from that calibration.
    - ``seed``: The seed of the analysis. None takes the experiment's.
    - ``error_bars``, ``progress``: As for `reconstruct`.
    - ``plot``: Whether to attach figures.

    Results: ``channel``, ``process_fidelity``, ``average_gate_fidelity``, ``rank``,
    ``goodness_of_fit``, ``reconstruction``, and from a robust fit ``corruption`` and
    ``corrupted_circuits`` (positions in ``ExperimentData.data()``). Their quality is ``"bad"``
    where the reconstruction has warnings, which are also logged.
    """

    # The further options of a subclass, with their defaults.
    _own_options: ClassVar[dict[str, Any]] = {}
    _target_key = "target"
    _workers: Mapping[str, Any] = {}

    def __init__(self, **options: Any) -> None:
        super().__init__()
        # `config` reads the options as they are now, so the constructor's are not kept twice.
        stored_arguments(self)[1].clear()
        self.set_options(**options)

    @classmethod
    def _default_options(cls) -> Options:
        options = super()._default_options()
        options.update_options(target="auto", method=None, readout="auto", seed=None)
        options.update_options(error_bars=True, progress=None, plot=True, **cls._own_options)
        return options

    def set_options(self, **fields: Any) -> None:
        """Set options. A misspelt name or an unusable value is refused at once."""
        known = list(self.options)
        for name in fields.keys() - set(known):
            guess = "".join(
                f" Did you mean '{m}'?" for m in difflib.get_close_matches(name, known, 1)
            )
            raise AnalysisError(
                f"{type(self).__name__} has no option '{name}'.{guess} "
                f"Its options are {', '.join(known)}."
            )
        super().set_options(**{name: self._checked(name, value) for name, value in fields.items()})

    def run(
        self, experiment_data: ExperimentData, replace_results: bool = False, **options: Any
    ) -> ExperimentData:
        """Analyse ``experiment_data`` once its jobs have ended, with ``options`` for this run."""
        repair_results_table(experiment_data)
        forgive_other_jobs(experiment_data)
        # The analysis runs in a thread of the framework's, which joblib's settings do not reach.
        runner = copy.copy(self)
        runner._workers = chosen_workers()
        return BaseAnalysis.run(runner, experiment_data, replace_results, **options)

    def _rehearse(self, circuits: list[QuantumCircuit], metadata: dict[str, Any]) -> Notice | None:
        """Refuse circuits whose counts this analysis could not use, or warn if they are too few."""
        width = len(circuits[0].metadata[METADATA_KEY]["clbits"])
        # Any counts will do. Those of a few qubits get every outcome, as a Choi state needs.
        counts = {format(outcome, "#x"): 1 for outcome in range(2**width if width <= 6 else 1)}
        data = ExperimentData()
        data.metadata.update(metadata)
        data.add_data([{"metadata": one.metadata, "counts": counts} for one in circuits])
        try:
            return self._require_usable(data, Records(data.data()))
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{type(self).__name__} could not use the counts of this design, so nothing was "
                f"submitted. {error}"
            ) from None

    def _require_usable(self, experiment_data: ExperimentData, records: Records) -> Notice | None:
        own = type(self)._reconstruct.__module__.startswith(PACKAGE + ".")
        if not own:  # Someone's own analysis may need anything.
            return None
        data, arguments = self._data(records, None).data, self._arguments(experiment_data)
        as_target(arguments["target"], data.dim)
        if (method := arguments["method"]) is not None:
            method._require_design(data)
        rank = getattr(method, "rank", 1)
        rank = 1 if isinstance(rank, str) else rank
        require_possible_rank(rank, data.dim)
        if readings(data).num_measured() >= count_parameters(rank, data.dim):
            return None
        return Notice(
            "too-few-settings",
            f"These settings cannot determine a channel of rank {rank}. Measure more of them, "
            "unless the counts are to be merged with others.",
        )

    def _checked(self, name: str, value: Any) -> Any:
        """Return the value to store for an option, or raise."""
        automatic = value is None or (isinstance(value, str) and value == "auto")
        if name == "target" and not automatic:
            return LowRankChannel.from_qiskit(value)
        known = automatic or isinstance(value, ReadoutModel) or str(value) == _CORRELATED
        if name == "readout" and not known:
            raise TypeError(
                f"readout must be a ReadoutModel, 'auto', 'correlated' or None, not {value!r}."
            )
        if name == "method" and value is not None:
            return check_method(value)
        if name == "seed" and value is not None:
            return as_integer_seed(value)
        if name in ("error_bars", "plot") or (name == "progress" and value is not None):
            return check_flag(name, value)
        return value

    def _default_method(self, experiment_data: ExperimentData) -> Method | None:
        """Return the method to use where the option is None."""
        return None

    def _data(self, records: Records, readout: ReadoutModel | None) -> Rows:
        """Return the data in ``records``, and the readout model that still applies to it."""
        return records.rows(readout)

    def _results(self, result: Any) -> dict[str, Any]:
        """Return the values to file, by name. Those that are None are left out."""
        values = {name: getattr(result, name, None) for name in _FILED}
        return {**values, **result.extras, "reconstruction": result}

    def _reconstruct(self, experiment_data: ExperimentData) -> Reconstruction:
        """Return the result of the analysis."""
        data: Data
        if is_stock(results := experiment_data.data()):
            data, readout, notes = stock_data(experiment_data, self.options.readout == _CORRELATED)
            circuits, provenance = np.arange(len(data)), None
            readout = readout if isinstance(self.options.readout, str) else self.options.readout
        else:
            records = Records(results)
            data, readout, circuits = self._data(records, self._readout(records))
            notes, provenance = records.warnings, records.provenance(circuits, data.num_qubits)
        result = reconstruct(data, readout=readout, **self._arguments(experiment_data))
        result = replace(result, provenance=provenance)
        return with_run_warnings(located(result, circuits), notes)

    def _arguments(self, experiment_data: ExperimentData) -> dict[str, Any]:
        """Return what the options ask of the array-level function, besides the readout."""
        options, recorded = self.options, experiment_data.metadata.get(METADATA_KEY)
        target = options.target
        if isinstance(target, str):
            target = (recorded or stock_options(experiment_data)).get(self._target_key)
        return {
            "target": target,
            "method": options.method or self._default_method(experiment_data),
            "error_bars": options.error_bars,
            "seed": (recorded or {}).get("analysis_seed") if options.seed is None else options.seed,
            "progress": options.progress,
        }

    def _readout(self, records: Records) -> ReadoutModel | None:
        chosen = self.options.readout
        return records.readout(chosen == _CORRELATED) if isinstance(chosen, str) else chosen

    def _whole_result(self, experiment_data: ExperimentData) -> Any:
        """Return the whole result for the counts that are there, without filing anything."""
        result, recorded = self._reconstruct(experiment_data), experiment_data.metadata
        first = next(filter(is_ours, experiment_data.data()), None)
        name = recorded.get(METADATA_KEY, {}).get("experiment") or experiment_data.experiment_type
        ran = first["metadata"][METADATA_KEY] if first else {}
        if isinstance(result, Result):
            result = replace(result, experiment=name or None, compiled_as=ran.get("compiled_as"))
            if (qubits := ran.get("qubits")) and hasattr(result.data, "dim"):
                result = replace(result, device_qubits=qubits[: result.data.dim.bit_length() - 1])
        if _shares_shot_noise(experiment_data) and SHARED_NOISE_WARNING not in result.warnings:
            result = with_run_warnings(result, [SHARED_NOISE_WARNING])
        return result

    def _run_analysis(self, experiment_data: ExperimentData) -> tuple[list[Any], list[Any]]:
        add_late_counts(experiment_data, wait=False)
        time_other_jobs(experiment_data)
        try:
            with joblib.parallel_config(**self._workers):
                result = self._whole_result(experiment_data)
        except (TypeError, ValueError) as error:
            raise AnalysisError(f"{error} The counts are unchanged.") from error
        for warning in result.warnings:
            LOG.warning(warning)
        quality = "bad" if result.warnings else "good"
        filed = [
            AnalysisResultData(name, value, quality=quality)
            for name, value in self._results(result).items()
            if value is not None
        ]
        try:  # The overview is rendered only when it is shown or saved.
            return filed, [FigureData(plot(result), "overview.svg")] if self.options.plot else []
        except Exception as error:  # The framework would discard the results along with the figure.
            LOG.warning("The figure could not be drawn, which changes no result: %r", error)
            return filed, []


def located(result: Reconstruction, circuits: Array) -> Reconstruction:
    """Add where each row's circuit stands in ``ExperimentData.data()``, and those set aside."""
    extras = dict(result.extras)
    if result.corruption is not None:
        extras["corrupted_circuits"] = np.unique(circuits[result.corruption.rows])
    return replace(result, details={**result.details, "circuits": circuits}, extras=extras)


def _shares_shot_noise(experiment_data: ExperimentData) -> bool:
    """Return whether the framework itself ran the circuits on a seeded sampler.

    It does so for stock and composite experiments, and only then are single shots kept.
    """
    options = getattr(experiment_data.experiment, "run_options", {})
    seed = experiment_data.metadata.get(METADATA_KEY, options).get("seed_simulator")
    return seed is not None and "memory" in experiment_data.data(0)


class LowRankAnalysis(TomographyAnalysis):
    """Fit a low-rank channel by maximum likelihood, with an automatic rank.

    It runs on the data of any of our prepare-and-measure experiments, and on that of Qiskit's
    ``ProcessTomography``. `TomographyAnalysis` lists the options and results.
    """

    def _default_method(self, experiment_data: ExperimentData) -> Method:
        return MaximumLikelihood()
