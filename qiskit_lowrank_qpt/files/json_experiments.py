"""``ExperimentData`` as ``ExperimentEncoder`` wrote it, read without importing what it names."""

import base64
import io
import zlib
from contextlib import suppress
from typing import Any

import numpy as np

from ..data.counts import marginal_counts
from ..data.instrument_data import InstrumentData
from ..data.labels import MEASUREMENT_LABELS, PREPARATION_LABELS
from ..data.metadata import METADATA_KEY
from ..data.process_data import ProcessData
from ..data.readout import ReadoutModel
from ..data.records import Records, is_ours
from ..operators.channel import LowRankChannel
from ..operators.instrument import Instrument, require_instrument_size
from ..support.checks import Array
from ..support.memory import require_memory
from ..support.notices import Notice
from .run import Run, recorded_run
from .source import MAX_FILE_BYTES, FilePath, require_qubits

_DEFAULT_PREPARATIONS = "PauliPreparationBasis"
_STOCK_PREPARATIONS = {
    _DEFAULT_PREPARATIONS: ("Z+", "Z-", "X+", "Y+"),
    "Pauli6PreparationBasis": PREPARATION_LABELS,
}
_USE_ANALYSIS = "Load it with ExperimentDecoder, and run LowRankAnalysis on it."


def as_experiment(path: FilePath, document: Any) -> Any:
    """Return the circuits of a job's ``Result`` if they record their settings, or refuse it."""
    if not isinstance(document, dict):
        return document
    if document.get("__type__") not in ("PrimitiveResult", "Result", "SamplerPubResult"):
        if not {"results", "success"} <= document.keys():
            return document
        with suppress(AttributeError, KeyError, TypeError):
            results = [
                {"metadata": one["header"]["metadata"], "counts": one["data"].get("counts")}
                for one in document["results"]
            ]
            if is_experiment(results):
                return results
    raise ValueError(
        f"{path} is the Result of a Qiskit job. It has counts, but no settings: it does not say "
        "what each circuit prepared and measured. Pass the counts with their labels to "
        "ProcessData.from_labels, or write them as a table or a JSON list of settings."
    )


def is_experiment(document: Any) -> bool:
    """Return whether this is an ``ExperimentData``, or the list that its ``data()`` gives."""
    if isinstance(document, dict):
        return "__type__" in document
    first = document[0] if isinstance(document, list) and document else None
    metadata = first.get("metadata") if isinstance(first, dict) else None
    keys = {METADATA_KEY, "m_idx", "composite_metadata"}
    return isinstance(metadata, dict) and not keys.isdisjoint(metadata)


def experiment_run(path: FilePath, document: Any) -> Run:
    """Return the run of one of our experiments, or of Qiskit's process tomography."""
    try:
        saved = _settings(document) if isinstance(document, dict) else {}
        results = _settings(saved["_result_data"])["_container"] if saved else document
        results = _single_component(results)
        for result in results:
            metadata = result["metadata"].get(METADATA_KEY, result["metadata"])
            require_qubits("It", len(metadata.get("clbits", ())))
            size = 16 * len(results) * 2 ** len(metadata.get("clbits", ()))
            require_memory(size, "It", "Use fewer settings or qubits.")
        if any(map(is_ours, results)):
            return _our_run(results, _settings(saved["_db_data"])["metadata"] if saved else {})
        return _stock_run(results, saved.get("_experiment"))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    except Exception as error:  # Any part of a foreign document may be absent or of another type.
        raise ValueError(
            f"{path} is not the saved ExperimentData of a process tomography, or is damaged "
            f"({type(error).__name__}: {error}). Save it with json.dump(data, file, "
            "cls=ExperimentEncoder)."
        ) from None


def _settings(encoded: Any) -> Any:
    return encoded["__value__"]["settings"]


def _class_name(encoded: Any) -> str:
    return str(encoded["__value__"]["class"]["__value__"]["name"])


def _array(encoded: Any) -> Array:
    stored = encoded["__value__"]["__value__"]
    content = base64.b64decode(stored["encoded"])
    if stored["compressed"]:
        content = zlib.decompressobj().decompress(content, MAX_FILE_BYTES)
    return np.asarray(np.load(io.BytesIO(content), allow_pickle=False))


def _single_component(results: list[Any]) -> list[Any]:
    """Unwrap a batch of a tomography and its calibration: a ``MitigatedProcessTomography``."""
    unwrapped, components = [], set()
    for result in results:
        metadata, component = result.get("metadata") or {}, ()
        parallel = False
        while "composite_metadata" in metadata:
            parallel = parallel or bool(metadata.get("composite_clbits"))
            component += tuple(metadata["composite_index"])
            metadata = metadata["composite_metadata"][0]
        if "m_idx" in metadata or METADATA_KEY in metadata:
            components.add(component)
        if parallel or len(components) > 1:
            raise ValueError("It holds several experiments. Save the data of one component.")
        unwrapped.append({**result, "metadata": metadata})
    return unwrapped


def _our_run(results: list[Any], metadata: dict[str, Any]) -> Run:
    recorded = metadata.get(METADATA_KEY, {})
    key, kind = (
        ("instrument", Instrument) if "instrument" in recorded else ("target", LowRankChannel)
    )
    if (target := recorded.get(key)) is not None:
        fields = _settings(target)
        target = kind(_array(fields["kraus"]), fields["depolarizing"])
    return recorded_run(Records(results), target, recorded.get("analysis_seed"))


def _stock_run(results: list[Any], experiment: Any) -> Run:
    settings = [result for result in results if "p_idx" in result["metadata"]]
    if not settings:
        raise ValueError("It holds no counts of a process tomography.")
    labels, warnings = _stock_preparations(experiment)
    data = ProcessData.from_labels(
        [_chosen(labels, result["metadata"]["p_idx"]) for result in settings],
        [_chosen(MEASUREMENT_LABELS, result["metadata"]["m_idx"]) for result in settings],
        np.array([marginal_counts(r["counts"], r["metadata"]["clbits"]) for r in settings]),
    )
    conditional = settings[0]["metadata"].get("cond_clbits")
    return Run(
        data=with_conditions(data, settings) if conditional else data,
        readout=stock_readout(results),
        warnings=warnings,
    )


def _chosen(labels: tuple[str, ...], indices: list[int]) -> list[str]:
    if not all(0 <= index < len(labels) for index in indices):
        raise ValueError(
            "It does not use Qiskit's default Pauli bases. Save the whole ExperimentData, which "
            "names its bases."
        )
    return [labels[index] for index in indices]


def _stock_preparations(experiment: Any) -> tuple[tuple[str, ...], tuple[Notice, ...]]:
    """Return the label of each preparation index, and warnings."""
    if experiment is None:
        return _STOCK_PREPARATIONS[_DEFAULT_PREPARATIONS], (
            Notice(
                "bases-assumed",
                "The file does not say which bases it used, so Qiskit's default Pauli bases were "
                "assumed. If it used others, save the whole ExperimentData with its experiment.",
            ),
        )
    arguments = _settings(_settings(experiment))["kwargs"]
    preparation, measurement = (
        arguments.get(f"{end}_basis") for end in ("preparation", "measurement")
    )
    name = _DEFAULT_PREPARATIONS if preparation is None else _class_name(preparation)
    pauli = measurement is None or (
        _class_name(measurement) == "PauliMeasurementBasis" and not _settings(measurement)
    )
    if name not in _STOCK_PREPARATIONS or not pauli:
        raise ValueError(f"It uses bases of its own. {_USE_ANALYSIS}")
    return _STOCK_PREPARATIONS[name], ()


def stock_readout(results: list[Any], correlated: bool = False) -> ReadoutModel | None:
    """Return the readout model that the calibration circuits among Qiskit's own results give."""
    if not (results := [result for result in results if "state_label" in result["metadata"]]):
        return None
    prepared = [list(result["metadata"]["state_label"][::-1]) for result in results]
    bits = np.array(prepared, int)
    counts = [marginal_counts(result["counts"], range(bits.shape[1])) for result in results]
    labels = np.array(PREPARATION_LABELS)[bits], np.full(bits.shape, "Z")
    return ReadoutModel.from_data(
        ProcessData.from_labels(*labels, np.array(counts)), correlated=correlated
    )


def with_conditions(data: ProcessData, results: list[Any]) -> InstrumentData:
    """Return the counts of Qiskit's tomography, with the bits on which it was conditional."""
    recorded = results[0]["metadata"].get("cond_clbits") or []
    require_instrument_size(data.num_qubits, len(recorded))
    counts = [marginal_counts(r["counts"], [*r["metadata"]["clbits"], *recorded]) for r in results]
    by_outcome = np.reshape(counts, (len(data), -1, data.dim))
    return InstrumentData.from_settings(data.states, data.bases, by_outcome)
