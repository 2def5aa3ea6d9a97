"""A way in from Qiskit's own ``ProcessTomography``: its data, and its ``fitter`` option."""

import inspect
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.quantum_info import Choi
from qiskit_experiments.exceptions import AnalysisError
from qiskit_experiments.library import tomography
from qiskit_experiments.library.tomography.basis import PauliMeasurementBasis, PauliPreparationBasis

from ..data.bases import ProductBases
from ..data.counts import marginal_counts
from ..data.instrument_data import InstrumentData
from ..data.process_data import ProcessData
from ..data.readout import ReadoutModel
from ..data.states import INPUT_TOLERANCE, ProductStates
from ..files.json_experiments import stock_readout, with_conditions
from ..fitting.method import Method
from ..inference.reconstruct import reconstruct
from ..operators.circuit_action import as_circuit, instrument_kraus
from ..operators.instrument import Instrument
from ..operators.linalg import dagger
from ..support.checks import Array, Seed
from ..support.notices import Notice

_CONDITIONS_MERGED = Notice(
    "conditions-merged",
    "The run was conditional on classical bits. Their outcomes were merged, so this is the average "
    "process. For the map of each outcome, use InstrumentAnalysis.",
)


def lowrank_fitter(
    outcome_data: Array,
    shot_data: Array,
    measurement_data: Array,
    preparation_data: Array,
    measurement_basis: Any = None,
    preparation_basis: Any = None,
    measurement_qubits: Sequence[int] | None = None,
    preparation_qubits: Sequence[int] | None = None,
    *,
    method: Method | None = None,
    seed: Seed = None,
    **unsupported: Any,
) -> tuple[Any, dict[str, Any]]:
    """Fit a low-rank channel, as the ``fitter`` option of Qiskit's ``ProcessTomographyAnalysis``.

    ``method`` and ``seed`` can be set through ``fitter_options``. That analysis then reports the
    fitted channel's own fidelity. `LowRankAnalysis` gives the unbiased one, with its error bar.
    """
    if unsupported:
        raise AnalysisError(
            f"lowrank_fitter does not support {', '.join(unsupported)}. It takes the options "
            "method and seed."
        )
    data: Any
    try:
        data, readout = _convert(
            outcome_data.sum(axis=0),
            (preparation_basis, preparation_data, preparation_qubits),
            (measurement_basis, measurement_data, measurement_qubits),
        )
        if len(outcome_data) > 1:
            data = InstrumentData.from_settings(
                data.states, data.bases, outcome_data.swapaxes(0, 1)
            )
        result: Any = reconstruct(data, method=method, readout=readout, error_bars=False, seed=seed)
    except (TypeError, ValueError) as error:
        raise AnalysisError(str(error)) from error
    for warning in result.warnings:
        warnings.warn(warning, stacklevel=2)
    dims = (2,) * measurement_data.shape[1]
    metadata = {
        "fitter": "lowrank_fitter",
        "input_dims": dims,
        "output_dims": dims,
        "rank": result.rank,
        "warnings": list(result.warnings),
    }
    if len(outcome_data) == 1:
        return Choi(result.channel).data, metadata
    metadata["conditional_circuit_outcome"] = list(range(len(outcome_data)))
    return list(result.instrument.chois()), metadata


def is_stock(results: Sequence[Mapping[str, Any]]) -> bool:
    """Return whether these are the results of Qiskit's own tomography."""
    return any("m_idx" in _metadata(result) for result in results)


def stock_options(experiment_data: Any) -> Mapping[str, Any]:
    """Return the bases and target of the stock experiment that made the data, where it is known."""
    if (experiment := _stock_experiment(experiment_data)) is None:
        return {}
    if not isinstance(experiment.analysis, tomography.ProcessTomographyAnalysis):
        # Its own analysis, which holds the bases, was replaced. The constructor makes another.
        config = experiment.config()
        experiment = tomography.ProcessTomography(
            *config.args, **{**config.kwargs, "analysis": "default"}
        )
    return dict(experiment.analysis.options.items())


def stock_data(
    experiment_data: Any, correlated: bool = False, *, recorded: bool = False
) -> tuple[Any, ReadoutModel | None, list[Notice]]:
    """Return the counts of a stock experiment, any readout model in its bases, and warnings.

    With ``recorded``, they are `InstrumentData` that keeps the conditional bits.
    """
    every = [{**result, "metadata": _metadata(result)} for result in experiment_data.data()]
    results = [result for result in every if "m_idx" in result["metadata"]]
    indices = {tuple(r["metadata"].get("composite_index", ())) for r in results}
    if len(indices) > 1:
        raise ValueError("The data holds several tomography experiments. Analyse each component.")
    options, conditional = stock_options(experiment_data), results[0]["metadata"].get("cond_clbits")
    notes = [_CONDITIONS_MERGED] if conditional and not recorded else []
    preparations = np.array([result["metadata"].get("p_idx", []) for result in results])
    measurements = np.array([result["metadata"]["m_idx"] for result in results])
    if options.get("preparation_basis") is None:
        notes.append(
            Notice(
                "bases-assumed",
                "The data does not say which bases it used, so Qiskit's default Pauli bases were "
                "assumed. If it used others, attach its experiment: "
                "ExperimentData(experiment=...).",
            )
        )
    data, readout = _convert(
        np.array([marginal_counts(r["counts"], r["metadata"]["clbits"]) for r in results]),
        (
            options.get("preparation_basis") or PauliPreparationBasis(),
            preparations,
            experiment_data.metadata.get("p_qubits"),
        ),
        (
            options.get("measurement_basis") or PauliMeasurementBasis(),
            measurements,
            experiment_data.metadata.get("m_qubits"),
        ),
    )
    if (calibration := stock_readout(every, correlated)) is not None:
        readout = _calibrated_readout(calibration, experiment_data.metadata, measurements.shape[1])
    return with_conditions(data, results) if recorded else data, readout, notes


def stock_instrument(experiment_data: Any) -> Instrument | None:
    """Return the ideal instrument of the stock experiment that made the data, where it is known."""
    if (experiment := _stock_experiment(experiment_data)) is None:
        return None
    config = experiment.config()
    given = inspect.signature(tomography.ProcessTomography).bind(*config.args, **config.kwargs)
    circuit, ends = given.arguments["circuit"], ("preparation_indices", "measurement_indices")
    results = map(_metadata, experiment_data.data())
    recorded = next(one for one in results if "m_idx" in one).get("cond_clbits") or []
    if not isinstance(circuit, QuantumCircuit | Instruction):
        return Instrument.from_qiskit(circuit)
    prepared, measured = map(given.arguments.get, ends)
    return Instrument(instrument_kraus(as_circuit(circuit), prepared, measured, recorded))


def _stock_experiment(experiment_data: Any) -> Any:
    experiment = experiment_data.experiment
    if isinstance(experiment, tomography.MitigatedProcessTomography):
        experiment = experiment.component_experiment()[-1]
    return experiment if isinstance(experiment, tomography.ProcessTomography) else None


def _metadata(result: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return a circuit's metadata, from inside the batch that adds a readout calibration."""
    metadata = result.get("metadata") or {}
    if "composite_metadata" in metadata and "composite_clbits" not in metadata:
        return {**metadata, **metadata["composite_metadata"][0]}
    return metadata


def _calibrated_readout(model: ReadoutModel, metadata: Any, num_qubits: int) -> ReadoutModel:
    """Return the part of a calibration that belongs to the measured qubits."""
    parts = metadata.get("component_metadata", [{}])
    calibrated = parts[0].get("physical_qubits", list(range(model.num_qubits)))
    order = [calibrated.index(qubit) for qubit in parts[-1].get("m_qubits", calibrated)]
    if order == list(range(model.num_qubits)) and len(order) == num_qubits:
        return model
    model.require_local("Tomography of some of the calibrated qubits")
    if len(order) != num_qubits or model.shots is None:
        raise ValueError(
            "The data does not say which calibrated qubits were measured. Attach the experiment "
            "that made it: ExperimentData(experiment=...)."
        )
    return ReadoutModel(model.matrices[order], model.shots[order]).with_warnings(model.warnings)


def _convert(
    counts: Array, preparation: tuple[Any, Array, Any], measurement: tuple[Any, Array, Any]
) -> tuple[ProcessData, ReadoutModel | None]:
    """Convert from the basis, indices (settings, qubits) and qubits of each end."""
    if preparation[1].shape != measurement[1].shape:
        raise ValueError(
            "Only process tomography with as many prepared as measured qubits is supported."
        )
    purities, states = _local_spectra(*preparation)
    if np.abs(purities[..., 1] - 1).max() > INPUT_TOLERANCE:
        raise ValueError(
            "The preparation basis holds mixed states. Use ProcessData.from_operators."
        )
    responses, axes = _local_spectra(*measurement, 0)
    if np.ptp(responses, axis=0).max() > INPUT_TOLERANCE:
        raise ValueError("The readout error of the measurement basis differs between its settings.")
    data = ProcessData.from_settings(
        ProductStates(np.ascontiguousarray(states[..., 1])),
        ProductBases(np.ascontiguousarray(dagger(axes[..., ::-1]))),
        counts,
    )
    zero_given = np.clip(responses[0, :, ::-1], 0, 1)
    if np.allclose(zero_given, [1, 0]):
        return data, None
    return data, ReadoutModel(np.stack([zero_given, 1 - zero_given], axis=1))


def _local_spectra(basis: Any, indices: Array, qubits: Any, *outcome: int) -> tuple[Array, Array]:
    """Return the eigenvalues and eigenvectors of each setting's operator on each qubit."""
    matrices = np.empty((*indices.shape, 2, 2), complex)
    for column, qubit in enumerate(range(indices.shape[1]) if qubits is None else qubits):
        size = basis.index_shape([qubit])[0]
        if indices[:, column].max() >= size:
            raise ValueError(
                f"The data has more settings per qubit than the basis {basis.name}. Attach the "
                "experiment that made it: ExperimentData(experiment=...)."
            )
        table = [basis.matrix([index], *outcome, [qubit]) for index in range(size)]
        matrices[:, column] = np.array(table)[indices[:, column]]
    values, vectors = np.linalg.eigh(matrices)
    return values, vectors
