"""The analysis that keeps the outcomes of a process's measurements."""

from dataclasses import replace
from typing import Any

from qiskit_experiments.framework import ExperimentData

from ..data.metadata import SETTING_ROLE
from ..data.records import Records, positions
from ..framework.analysis import TomographyAnalysis
from ..framework.stock import is_stock, stock_data, stock_instrument
from ..inference.result import with_run_warnings
from ..operators.instrument import Instrument, as_instrument_target
from .reconstruct import check_instrument_method, reconstruct_instrument


class InstrumentAnalysis(TomographyAnalysis):
    """Fit one completely positive map for each recorded outcome.

    It runs on the data of `InstrumentTomography`, and on that of Qiskit's ``ProcessTomography``
    with ``conditional_circuit_clbits``. It takes the options of `TomographyAnalysis`. The
    ``target`` is a circuit or a list with the map of each outcome, and the ``method`` is
    ``MaximumLikelihood``, whose rank is that of each map.

    Results: ``process_fidelity``, ``channel`` (with the outcome forgotten), ``rank``,
    ``goodness_of_fit`` and ``reconstruction``, which is an `InstrumentReconstruction`.
    """

    _target_key = "instrument"

    def _checked(self, name: str, value: Any) -> Any:
        if value is None or (name == "target" and isinstance(value, str) and value == "auto"):
            return super()._checked(name, value)
        if name == "target":
            return Instrument.from_qiskit(value)
        return check_instrument_method(value) if name == "method" else super()._checked(name, value)

    def _reconstruct(self, experiment_data: ExperimentData) -> Any:
        arguments, chosen = self._arguments(experiment_data), self.options.readout
        if is_stock(results := experiment_data.data()):
            data, readout, notes = stock_data(
                experiment_data, chosen == "correlated", recorded=True
            )
            readout, provenance = readout if isinstance(chosen, str) else chosen, None
            if isinstance(self.options.target, str):
                arguments["target"] = stock_instrument(experiment_data)
        else:
            records = Records(results)
            data, readout, notes = records.instrument(), self._readout(records), records.warnings
            circuits = positions(records.with_role(SETTING_ROLE))
            provenance = records.provenance(circuits, data.num_qubits)
        result = reconstruct_instrument(data, readout=readout, **arguments)
        return with_run_warnings(replace(result, provenance=provenance), notes)

    def _require_usable(self, experiment_data: ExperimentData, records: Records) -> None:
        data = records.instrument()
        target = self._arguments(experiment_data)["target"]
        as_instrument_target(target, data.dim, data.num_outcomes)
