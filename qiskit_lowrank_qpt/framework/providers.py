"""What differs between backends, learnt from their interfaces and without importing them."""

import inspect
import logging
import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from qiskit.providers import Backend

from ..support.notices import Notice, notices
from .private import is_fake_backend, sampler_backend

LOG = logging.getLogger("qiskit_lowrank_qpt")

# Braket's own simulators, which take no verbatim box.
_BRAKET_SIMULATORS = ("sv1", "dm1", "tn1")
# How a service says that it limits the rate of requests. IBM's client passes on only the text.
_TOO_MANY = 429
_RATE_LIMIT = re.compile(r"\b429 client error|too many (requests|429)|rate.?limit", re.IGNORECASE)


def is_aer(runner: Any) -> bool:
    """Return whether a backend or a sampler is Aer's own."""
    return any(base.__module__.startswith("qiskit_aer") for base in type(runner).__mro__)


def runs_on_aer(backend: Any) -> bool:
    """Return whether ``backend`` is Aer, or one of IBM's fake backends."""
    return is_aer(backend) or (not is_ibm_backend(backend) and is_fake_backend(backend))


def is_ibm_backend(backend: Any) -> bool:
    """Return whether ``backend`` is a device of IBM's service, without importing the runtime."""
    return any(base.__name__ == "IBMBackend" for base in type(backend).__mro__)


def is_ibm_job(job: Any) -> bool:
    """Return whether ``job`` is one of IBM's service, whose result may be private."""
    return any(base.__name__ == "RuntimeJobV2" for base in type(job).__mro__)


def has_ibm_limits(backend: Any) -> bool:
    """Return whether ``backend`` is a device of IBM's, or a fake one."""
    return is_ibm_backend(backend) or is_fake_backend(backend)


def aer_noise(backend: Any, options: Any) -> Any:
    """Return the noise model that Aer will apply, where the user chose one."""
    model = options.get("noise_model") if backend is None or runs_on_aer(backend) else None
    return backend.options.noise_model if model is None and is_aer(backend) else model


def has_errors(backend: Any, options: Any, gates: set[str]) -> bool:
    """Return whether any of these gates may have errors, under these run ``options``."""
    gates, model = gates - {"barrier"}, aer_noise(backend, options)
    if model is None:
        return bool(gates) and backend is not None and not is_aer(backend)
    return bool(gates & set(model.noise_instructions))


def sampled_backend(sampler: Any, given: Any) -> Any:
    """Return the backend that ``sampler`` runs on, or ``given`` where it names none."""
    own = sampler_backend(sampler)
    # Aer's sampler holds a plain simulator, which says nothing of the device that it models.
    plain = is_aer(sampler) and given is not None
    return own if isinstance(own, Backend) and not plain else given


def own_stages(backend: Any) -> dict[str, str]:
    """Return the transpiler stages that ``backend`` asks for, as the transpiler's arguments.

    IBM's are left out. They would turn identity gates into delays, and its devices need none.
    """
    if backend is None or has_ibm_limits(backend):
        return {}
    getters = {
        f"{stage}_method": getattr(backend, f"get_{stage}_stage_plugin", None)
        for stage in ("translation", "scheduling")
    }
    return {name: getter() for name, getter in getters.items() if getter and getter()}


def as_written_options(backend: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return ``options``, with those that stop a service from rewriting circuits as defaults."""
    defaults: dict[str, Any] = {"verbatim": True} if _has_verbatim(backend) else {}
    if _debiases(backend) and not (
        options.get("error_mitigation") or backend.options.error_mitigation
    ):
        settings = options.get("job_settings") or getattr(backend.options, "job_settings", None)
        settings = {"error_mitigation": {"debiasing": False}, **(settings or {})}
        return {**defaults, **options, "job_settings": settings}
    return {**defaults, **options}


def rewriting_warnings(
    backend: Any, sampler: Any, options: Mapping[str, Any]
) -> tuple[Notice, ...]:
    """Warn of whatever may change the process on its way to the qubits."""
    chosen, changes, rewritten = getattr(sampler, "options", None), [], None
    if getattr(getattr(chosen, "twirling", None), "enable_gates", None) is True:
        changes.append("gate twirling")
    if getattr(getattr(chosen, "dynamical_decoupling", None), "enable", None) is True:
        changes.append("dynamical decoupling")
    options = options if sampler is not None else as_written_options(backend, options)
    if _debiases(backend):
        own = options.get("error_mitigation") or backend.options.error_mitigation
        given = (options.get("job_settings") or {}).get("error_mitigation") or {}
        if {**given, **getattr(own, "value", {})}.get("debiasing", True):
            changes.append("debiasing")
    if _has_verbatim(backend) and not options.get("verbatim"):
        rewritten = "Run with the verbatim option, and without a sampler."
    elif callable(getattr(backend, "gateset", None)) and backend.gateset() != "native":
        rewritten = "Ask the provider for the backend with its native gate set."
    return notices(
        [
            changes
            and Notice(
                "process-changed",
                f"The run has {' and '.join(changes)}, which changes the process. Coherent errors "
                "are averaged or echoed away, and damping changes its form, so the result "
                "describes the changed process. To see the process as it was written, turn that "
                "off.",
            ),
            rewritten
            and Notice(
                "may-be-rewritten",
                "The service may compile the circuits again, and ignore their barriers. It can "
                f"then merge the process with its settings, or remove it. {rewritten}",
            ),
        ]
    )


def retrieved_job(source: Any, job_id: str) -> Any:
    """Return a job by its id, from a backend, a provider or a service."""
    for owner in source, getattr(source, "service", None):
        for name in "retrieve_job", "job":
            if callable(retrieve := getattr(owner, name, None)):
                return retrieve(job_id)
    raise TypeError(
        f"A {type(source).__name__} cannot retrieve jobs. Pass the backend or the service that ran "
        "them. A simulator's jobs end with the program that started them."
    )


def tagged_job(source: Any, tag: str) -> Any:
    """Return the job that IBM's service accepted with this tag, or None if there is none."""
    return next(iter(getattr(source, "service", source).jobs(job_tags=[tag])), None)


def can_search(source: Any) -> bool:
    """Return whether a backend or a service can be asked for `tagged_job`."""
    return callable(getattr(getattr(source, "service", source), "jobs", None))


def new_batch(backend: Any) -> Any:
    """Return a ``Batch`` on an IBM device, unless the account has none or a session is open."""
    import qiskit_ibm_runtime

    try:
        batch = None if _is_in_session() else qiskit_ibm_runtime.Batch(backend)
    except Exception as error:  # The service refuses in several ways, and single jobs still work.
        LOG.warning("No Batch was granted, so the jobs queue one by one: %s", error)
        return None
    return batch


def _is_in_session() -> bool:
    """Return whether the user has a ``Session`` or a ``Batch`` open, which jobs then join."""
    import qiskit_ibm_runtime

    try:
        return qiskit_ibm_runtime.SamplerV2().mode is not None
    except ValueError:  # Outside a session, a sampler needs a backend.
        return False


def is_refused_for_now(error: BaseException | None) -> bool:
    """Return whether a service answered that it gets too many requests, and so took no job."""
    while error is not None:
        if getattr(error, "status_code", None) == _TOO_MANY or _RATE_LIMIT.search(str(error)):
            return True
        error = error.__cause__
    return False


def time_in_result(result: Any) -> float | None:
    """Return when a job began to run, in POSIX seconds, if its result says so, as IBM's do."""
    with suppress(AttributeError, KeyError, TypeError, ValueError):
        metadata = result.metadata
        if "executor" in metadata:
            spans = metadata["executor"].chunk_timing
        else:
            spans = metadata["execution"]["execution_spans"]
        return min(_posix(span.start) for span in spans)
    return None


def time_in_metrics(job: Any) -> float | None:
    """Return when a job began to run, if its provider answers that, as IBM's service does."""
    with suppress(Exception):  # Each provider has its own errors, and the counts matter more.
        return _posix(datetime.fromisoformat(job.metrics()["timestamps"]["running"]))
    return None


def _posix(moment: datetime) -> float:
    """Return POSIX seconds. A provider's time without a zone is in UTC."""
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _has_verbatim(backend: Any) -> bool:
    named = backend is not None and "verbatim" in inspect.signature(backend.run).parameters
    return named and backend.name.lower() not in _BRAKET_SIMULATORS


def _debiases(backend: Any) -> bool:
    return hasattr(getattr(backend, "options", None), "error_mitigation") and hasattr(
        backend, "gateset"
    )
