"""A ticket: a run's jobs, their counts and what its analysis needs, saved as each becomes known."""

import json
import logging
import threading
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder

from ..data.metadata import METADATA_KEY
from ..files.archive import load, save
from ..files.source import FilePath
from ..support.checks import Array
from ..support.registry import find, is_registered
from ..support.serial import JsonFields
from .jobs import Layout, Reading, Shelf
from .locks import LockedError, named_lock
from .waiting import holding

LOG = logging.getLogger("qiskit_lowrank_qpt")

# The run options that a ticket keeps, so that a job which is sent later runs as the others did.
_KEPT_OPTIONS = ("rep_delay", "init_qubits", "private", "max_execution_time")


@dataclass(frozen=True, eq=False, kw_only=True)
class Ticket(JsonFields):
    """What `save` writes for a run. It holds no account, token or tag of the user's.

    Attributes:
        backend: The backend's name.
        jobs: For each job, the entry that `Ledger` describes, and its ``circuits``: the UTF-8 JSON
            of their `Layout`, as an array of bytes. Once it was read, its ``reading`` likewise.
        metadata: That of the ``ExperimentData``.
        analysis: The name of the analysis class, if it is one of ours.
        options: The options of that analysis.
        command: The flags of the command that started the run, if one did.
        experiment: The JSON of the experiment's configuration, if that can be written.
        own_sampler: Whether the run used a sampler of the user's.
    """

    backend: str | None
    jobs: Sequence[Mapping[str, Any]] = ()
    metadata: Mapping[str, Any]
    analysis: str | None
    options: Mapping[str, Any]
    command: Mapping[str, Any] = field(default_factory=dict)
    experiment: str | None = None
    own_sampler: bool = False

    def layouts(self, index: int) -> list[Layout]:
        """Return the layouts of one job."""
        return [Layout(*one) for one in json.loads(self.jobs[index]["circuits"].tobytes())]

    def new_analysis(self) -> Any:
        """Return the analysis that the run was to have, if it was one of ours."""
        return self.analysis and find(self.analysis)(**self.options)

    def new_experiment(self) -> Any:
        """Return the experiment, without a backend."""
        if self.experiment is None:
            raise ValueError(
                "This ticket does not hold its experiment, so its missing jobs cannot be built. "
                "Collect it as it is, and run the experiment again for the rest."
            )
        return json.loads(self.experiment, cls=ExperimentDecoder).experiment()


def read_ticket(path: FilePath) -> Ticket:
    """Return the ticket in a file."""
    if not isinstance(ticket := load(path), Ticket):
        raise ValueError(f"{path} holds a {type(ticket).__name__}, not the ticket of a run.")
    recorded = ticket.metadata.get(METADATA_KEY) if isinstance(ticket.metadata, Mapping) else None
    if not isinstance(recorded, Mapping) or "experiment" not in recorded:
        raise ValueError(
            f"The ticket {path} lacks the metadata of its experiment, so its counts cannot be "
            "analysed. Use the ticket as the run wrote it."
        )
    return ticket


class Ledger:
    """What became of each job of a run, by its tag. This one lasts as long as the program.

    An entry has the job's ``tag``, its ``id`` or None, whether it is ``unsent`` for certain, and
    whether it was ``tagged`` when it was sent.
    """

    def __init__(self) -> None:
        self._entries: dict[str, dict[str, Any]] = {}
        self._sending = threading.Lock()

    def add(self, jobs: Sequence[Sequence[Layout]]) -> list[str]:
        """Record jobs that are still to be sent, and return their tags."""
        entries = [_new_entry() for _ in jobs]
        self._entries |= {entry["tag"]: entry for entry in entries}
        return [entry["tag"] for entry in entries]

    def entry(self, tag: str) -> Mapping[str, Any]:
        """Return what is known of a job now."""
        return self._entries[tag]

    def update(self, tag: str, layouts: Sequence[Layout] = (), **fields: Any) -> None:
        """Change the entry of a job, and its ``layouts`` if they are given."""
        self._entries[tag] |= fields

    def shelf(self, tag: str) -> Shelf | None:
        """Return where the counts of a job are kept."""
        return None

    @contextmanager
    def sending(self) -> Iterator[None]:
        """Be the only one that sends these jobs."""
        with holding(self._sending):
            yield


class TicketWriter(Ledger):
    """The ledger in the file ``path``, which programs may share. ``command`` is saved with it."""

    def __init__(self, path: FilePath, command: Mapping[str, Any] | None = None) -> None:
        self.path, self._command = Path(path), dict(command or {})
        self._file, self._data = self.path.resolve(), None

    def open(
        self, experiment: Any, data: Any, own_sampler: bool, *, resuming: bool = False
    ) -> None:
        """Begin the ticket of a run, or with ``resuming`` go on with one. Nothing is replaced."""
        analysis, name = experiment.analysis, type(experiment.analysis).__name__
        ours = is_registered(name) and find(name) is type(analysis)
        own = analysis.options.items() if ours else ()
        with self._lock("file"):
            if self._file.exists() and not resuming:
                raise ValueError(
                    f"The ticket {self.path} exists, and may be the only record of other jobs. "
                    "Choose another name, or finish that run with collect and send_missing=True."
                )
            self._data = data
            ticket = Ticket(
                backend=getattr(experiment.backend, "name", None),
                jobs=self.read().jobs if self._file.exists() else (),
                metadata={},
                analysis=name if ours else None,
                options={key: value for key, value in own if key != "figure_names"},
                command=self._command,
                experiment=_configuration(experiment),
                own_sampler=own_sampler,
            )
            self._write(ticket, ticket.jobs)

    def read(self) -> Ticket:
        """Return the ticket as it is now."""
        return read_ticket(self._file)

    def add(self, jobs: Sequence[Sequence[Layout]]) -> list[str]:
        entries: list[Any] = [_new_entry() | {"circuits": _as_bytes(layouts)} for layouts in jobs]
        with self._lock("file"):
            self._write(ticket := self.read(), [*ticket.jobs, *entries])
        return [entry["tag"] for entry in entries]

    def entry(self, tag: str) -> Mapping[str, Any]:
        with self._lock("file"):
            return next((entry for entry in self.read().jobs if entry["tag"] == tag), {})

    def update(self, tag: str, layouts: Sequence[Layout] = (), **fields: Any) -> None:
        fields |= {"circuits": _as_bytes(layouts)} if layouts else {}
        with self._lock("file"):
            ticket = self.read()
            if any(entry["tag"] == tag for entry in ticket.jobs):
                jobs = [{**one, **fields} if one["tag"] == tag else one for one in ticket.jobs]
                self._write(ticket, jobs)

    def shelf(self, tag: str) -> Shelf:
        return _TicketShelf(self, tag)

    @contextmanager
    def sending(self) -> Iterator[None]:
        held = ExitStack()
        try:
            held.enter_context(self._lock("sending", wait=False))
        except LockedError:
            raise ValueError(
                f"Another program is still sending the jobs of {self.path}. Wait until it has done."
            ) from None
        with held:
            yield

    def _lock(self, purpose: str, *, wait: bool = True) -> AbstractContextManager[None]:
        return named_lock(f"{self._file} {purpose}", wait=wait)

    def _write(self, ticket: Ticket, jobs: Sequence[Mapping[str, Any]]) -> None:
        recorded = ticket.metadata if self._data is None else self._data.metadata
        metadata = {name: one for name, one in recorded.items() if name != "device_components"}
        save(replace(ticket, jobs=jobs, metadata=metadata), self._file)


@dataclass(frozen=True)
class _TicketShelf:
    """The counts of one job in a ticket. A ticket that has gone must not cost the counts too."""

    writer: TicketWriter
    tag: str

    def get(self) -> Reading | None:
        with suppress(OSError, ValueError, KeyError):
            return Reading(*json.loads(self.writer.entry(self.tag)["reading"].tobytes()))
        return None

    def put(self, reading: Reading) -> None:
        try:
            self.writer.update(self.tag, reading=_as_bytes(reading))
        except (OSError, ValueError) as error:
            LOG.warning(
                "The counts could not be kept in %s: %s Save the data, since a private job can be "
                "read only once.",
                self.writer.path,
                error,
            )


def as_writer(ticket: Any) -> TicketWriter | None:
    """Convert the ``ticket`` argument of a run."""
    return ticket if isinstance(ticket, TicketWriter | None) else TicketWriter(ticket)


def _new_entry() -> dict[str, Any]:
    return {"id": None, "tag": f"lowrank-qpt-{uuid.uuid4().hex}", "unsent": True}


def _configuration(experiment: Any) -> str | None:
    """Return the JSON of an experiment without its backend, and with few of its run options."""
    options = {name: one for name, one in experiment.run_options.items() if name in _KEPT_OPTIONS}
    with suppress(Exception):  # Someone's own experiment may hold anything.
        config = replace(experiment.config(), run_options=options | {"shots": experiment._shots()})
        return json.dumps(config, cls=ExperimentEncoder)
    return None


def _as_bytes(value: Any) -> Array:
    return np.frombuffer(json.dumps(value, default=_plain).encode(), np.uint8)


def _plain(value: Any) -> Any:
    if not isinstance(value, np.ndarray | np.generic):
        raise TypeError(f"A setting's metadata holds a {type(value).__name__}. Use plain values.")
    return value.tolist()
