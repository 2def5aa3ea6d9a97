"""The analysis of compilation-based tomography."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from qiskit_experiments.framework import ExperimentData

from ..data.records import Records
from ..fitting.method import Method
from ..framework.analysis import TomographyAnalysis, located
from ..inference.reconstruction import Reconstruction
from ..inference.result import with_run_warnings
from ..operators.channel import LowRankChannel
from ..support.notices import Notice
from .circuits import COMPILATION_KEY
from .method import RiemannianDescent
from .reconstruct import reconstruct_compiled
from .rows import CompilationRows, has_rows


class RiemannianAnalysis(TomographyAnalysis):
    """Fit a channel by `RiemannianDescent`, on prepare-and-measure or Bell-pair counts.

    On the data of `CompilationTomography`, the channel rests on all circuits, unless the final
    Pauli settings contradict that fit. It then rests on those alone. The fidelity to a
    unitary rests on the final Pauli settings alone, so that neither the rank nor errors in the
    trainable gates bias it. The further result ``trained`` holds the operators that the training
    ended with, and the reconstruction's ``details`` hold the ``costs`` of its rounds and their
    ``cost_errors``. `TomographyAnalysis` lists the options and the other results.
    """

    def _default_method(self, experiment_data: ExperimentData) -> Method:
        run = _run_record(experiment_data)
        return RiemannianDescent(run["num_kraus"] if run.get("order") == "forward" else "auto")

    def _require_usable(self, experiment_data: ExperimentData, records: Records) -> Notice | None:
        # Later rounds add to the first, so only the circuits of other experiments can be judged.
        if has_rows(experiment_data.data()):
            return None
        return super()._require_usable(experiment_data, records)

    def _reconstruct(self, experiment_data: ExperimentData) -> Reconstruction:
        if not has_rows(results := experiment_data.data()):
            return super()._reconstruct(experiment_data)
        records, run = Records(results), _run_record(experiment_data)
        rows, training = CompilationRows(records, self._readout(records)), run.get("training")
        result = reconstruct_compiled(
            rows.everything(),
            rows.checks(),
            inverse_rank=(len(training.kraus) if training else 1) if rows.inverse else None,
            readout=rows.readout,
            **self._arguments(experiment_data),
        )
        result = result if rows.inverse else located(result, rows.circuits)
        # The inverse order gives a row for each outcome of a circuit.
        circuits = rows.circuits.repeat(len(result.data) // len(rows.circuits))
        result = replace(result, provenance=records.provenance(circuits, result.data.num_qubits))
        notes = records.warnings
        if training is not None:
            kraus, costs = training.kraus, training.costs
            result = replace(
                result,
                converged=result.converged and training.at_floor,
                details=dict(
                    result.details, trained=kraus, costs=costs, cost_errors=training.errors
                ),
                extras={**result.extras, "trained": LowRankChannel(kraus)},
            )
            if not training.at_floor:
                notes.append(
                    Notice(
                        "training-unfinished",
                        f"The training stopped before the shot-noise floor, after {len(costs)} "
                        f"round(s): {run['stopped']}. Continue it with run(resume=data).",
                    )
                )
        return with_run_warnings(result, notes)


def _run_record(experiment_data: ExperimentData) -> Mapping[str, Any]:
    return dict(experiment_data.metadata.get(COMPILATION_KEY, {}))
