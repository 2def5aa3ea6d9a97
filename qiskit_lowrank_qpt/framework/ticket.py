"""A ticket: the ids of a run's jobs and what its analysis needs, saved as each is accepted."""

import json
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..files.archive import load, save
from ..files.source import FilePath
from ..support.registry import find, is_registered
from ..support.serial import JsonFields
from .jobs import Layout


@dataclass(frozen=True, eq=False, kw_only=True)
class Ticket(JsonFields):
    """What `save` writes for a run. It holds no account, token or other run option.

    Attributes:
        backend: The backend's name.
        jobs: For each job, its ``id``, the ``tag`` that it was sent with, and its ``circuits``: the
            UTF-8 JSON of their `Layout`, as an array of bytes. The id is None until it is known.
        metadata: That of the ``ExperimentData``.
        analysis: The name of the analysis class, if it is one of ours.
        options: The options of that analysis.
        command: The flags of the command that started the run, if one did.
    """

    backend: str | None
    jobs: Sequence[Mapping[str, Any]] = ()
    metadata: Mapping[str, Any]
    analysis: str | None
    options: Mapping[str, Any]
    command: Mapping[str, Any] = field(default_factory=dict)

    def layouts(self, index: int) -> list[Layout]:
        """Return the layouts of one job."""
        return [Layout(*one) for one in json.loads(self.jobs[index]["circuits"].tobytes())]

    def new_analysis(self) -> Any:
        """Return the analysis that the run was to have, if it was one of ours."""
        return self.analysis and find(self.analysis)(**self.options)


def read_ticket(path: FilePath) -> Ticket:
    """Return the ticket in a file."""
    if not isinstance(ticket := load(path), Ticket):
        raise ValueError(f"{path} holds a {type(ticket).__name__}, not the ticket of a run.")
    return ticket


class TicketWriter:
    """Keeps the ticket at ``path`` up to date. ``command`` is saved with it."""

    def __init__(self, path: FilePath, command: Mapping[str, Any] | None = None) -> None:
        self.path, self._command = Path(path), dict(command or {})

    def open(self, experiment: Any, data: Any, *, resuming: bool = False) -> None:
        """Begin the ticket of a run, or with ``resuming`` go on with one. Nothing is replaced."""
        if self.path.exists() and not resuming:
            raise ValueError(
                f"The ticket {self.path} exists, and may be the only record of other jobs. Choose "
                "another name, or remove it."
            )
        analysis, name = experiment.analysis, type(experiment.analysis).__name__
        ours = is_registered(name) and find(name) is type(analysis)
        own = analysis.options.items() if ours else ()
        self._data, self._ticket = (
            data,
            Ticket(
                backend=getattr(experiment.backend, "name", None),
                jobs=read_ticket(self.path).jobs if self.path.exists() else (),
                metadata={},
                analysis=name if ours else None,
                options={key: value for key, value in own if key != "figure_names"},
                command=self._command,
            ),
        )

    def announce(self, layouts: Sequence[Layout]) -> str:
        """Record a job before it is sent, and return the tag by which it can be found."""
        tag, text = f"lowrank-qpt-{uuid.uuid4().hex}", json.dumps(layouts, default=_plain)
        entry = {"id": None, "tag": tag, "circuits": np.frombuffer(text.encode(), np.uint8)}
        self._write([*self._ticket.jobs, entry])
        return tag

    def accept(self, job_id: str) -> None:
        """Record the id of the job that was announced last."""
        *earlier, last = self._ticket.jobs
        self._write([*earlier, {**last, "id": job_id}])

    def _write(self, jobs: list[Mapping[str, Any]]) -> None:
        metadata = {k: v for k, v in self._data.metadata.items() if k != "device_components"}
        self._ticket = replace(self._ticket, jobs=jobs, metadata=metadata)
        save(self._ticket, self.path)


def as_writer(ticket: Any) -> TicketWriter | None:
    """Convert the ``ticket`` argument of a run."""
    return ticket if isinstance(ticket, TicketWriter | None) else TicketWriter(ticket)


def _plain(value: Any) -> Any:
    if not isinstance(value, np.ndarray | np.generic):
        raise TypeError(f"A setting's metadata holds a {type(value).__name__}. Use plain values.")
    return value.tolist()
