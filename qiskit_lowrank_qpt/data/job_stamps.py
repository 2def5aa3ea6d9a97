"""What a circuit's metadata records of its job, and the `Provenance` that follows from it.

The stamp is written before submission. So it comes back with the counts, however they are fetched.
"""

import math
import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from .metadata import METADATA_KEY
from .provenance import Provenance

_STAMP = "job"
# Under this key, a circuit's record has the seconds that its gates take, by label.
DURATIONS = "durations"


class JobStamp(NamedTuple):
    """Where and when one circuit ran. Times are POSIX seconds, or NaN."""

    job: str
    position: int
    backend: str | None = None
    submitted: float = math.nan
    executed: float = math.nan

    @property
    def time(self) -> float:
        """The time of the execution, or failing that of the submission."""
        return self.submitted if math.isnan(self.executed) else self.executed


def stamp_submission(circuits: Iterable[Mapping[str, Any]], backend: Any) -> None:
    """Record in the metadata of the ``circuits`` of one job that they now go to ``backend``."""
    shared = {"backend": getattr(backend, "name", None), "submitted": time.time()}
    for position, metadata in enumerate(circuits):
        metadata.get(METADATA_KEY, {})[_STAMP] = {"position": position, **shared}


def stamp_execution(circuits: Iterable[Mapping[str, Any]], executed: float | None) -> None:
    """Record in the metadata of the ``circuits`` of one job when it ran, if that is known."""
    if executed is not None:
        for metadata in circuits:
            metadata.get(METADATA_KEY, {}).setdefault(_STAMP, {})["executed"] = executed


def read_stamps(results: Iterable[Mapping[str, Any]]) -> list[JobStamp]:
    """Return the stamp of each result. Without one, it has its place among those of its job."""
    stamps = []
    seen: Counter[str] = Counter()
    for result in results:
        job = str(result.get("job_id") or "")
        record = (result.get("metadata") or {}).get(METADATA_KEY, {})
        stamped = {"position": seen[job] if job else -1, **record.get(_STAMP, {})}
        stamps.append(JobStamp(job, **stamped))
        seen[job] += 1
    return stamps


def stamped_provenance(stamps: Sequence[JobStamp], **run: Any) -> Provenance:
    """Return the record of rows with these stamps, and with what else is known of their ``run``."""
    times = np.array([stamp.time for stamp in stamps])
    known = times[np.isfinite(times)]
    date = datetime.fromtimestamp(known.min(), UTC) if known.size else None
    submissions = np.argsort([stamp.submitted for stamp in stamps], kind="stable")
    return Provenance(
        np.array([stamp.job for stamp in stamps]),
        np.array([stamp.position for stamp in stamps]),
        times,
        date=None if date is None else date.isoformat(timespec="seconds"),
        submitted=[stamps[row].job for row in submissions],
        **run,
    )
