"""What a run will do, and what is wrong with it, before anything is submitted."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..circuits.reported import Placed
from ..inference.result import as_html, as_text
from ..inference.terms import CLEAR
from ..support.notices import Notice, remedies_of

_SHOWN_GATES, _SHOWN_QUBITS = 8, 16


@dataclass(frozen=True)
class Cost:
    """What a run will take: its circuits, the shots of all of them together, and its jobs."""

    circuits: int
    shots: int
    jobs: int


@dataclass(frozen=True, kw_only=True)
class Check:
    """A run as it would be submitted.

    Attributes:
        backend: The backend's name.
        qubits: The device qubits of the experiment.
        spare_qubits: The others that routing uses.
        gates: How often the process has each instruction, by its name and qubits.
        cost: The circuits, shots and jobs.
        seconds: The rough time on the device, or None where the backend reports no durations.
        reported_infidelity: The process infidelity that the backend's own errors imply, or None.
        expected_error: The standard error that the process fidelity should get, or None.
        assumed_infidelity: Where none is reported, the infidelity for which that bar holds.
        size: For very large circuits, the gates in all and the rough megabytes that are sent.
        warnings: Sentences, each with a remedy and a ``code``.
    """

    backend: str | None
    qubits: Sequence[int]
    spare_qubits: Sequence[int]
    gates: dict[Placed, int]
    cost: Cost
    seconds: float | None
    reported_infidelity: float | None
    expected_error: float | None
    assumed_infidelity: float = 0.0
    size: tuple[int, float] | None = None
    warnings: tuple[Notice, ...]

    def summary(self) -> str:
        """Return the check as text for a person to read."""
        return as_text(self._rows(), self.warnings)

    def _repr_html_(self) -> str:
        return as_html(self._rows(), self.warnings)

    def _rows(self) -> list[tuple[str, str]]:
        cost, gates = self.cost, sorted(self.gates.items(), key=lambda item: -len(item[0][1]))
        listed = [f"{count} {name} on {_numbers(qubits)}" for (name, qubits), count in gates]
        more = [f"and {len(listed) - _SHOWN_GATES} other kinds"] * (len(listed) > _SHOWN_GATES)
        spare = f" Routing also uses the qubits {_numbers(self.spare_qubits)}."
        few = len(self.qubits) <= _SHOWN_QUBITS
        where = f"qubits {_numbers(self.qubits)}" if few else f"{len(self.qubits)} qubits"
        rows = [
            (
                "Runs on",
                f"{self.backend or 'a sampler'}, {where}." + spare * bool(self.spare_qubits),
            ),
            ("The process", "; ".join(listed[:_SHOWN_GATES] + more) or "no gates"),
            (
                "Cost",
                f"{cost.circuits:,} circuits, {cost.shots:,} shots in all, in {cost.jobs} job(s)",
            ),
        ]
        if self.size is not None:
            rows.append(("Size", "about {:,} gates, and {:,.1f} MB compressed".format(*self.size)))
        if self.seconds is not None:
            rows.append(
                ("Device time", f"about {self.seconds:,.0f} s on hardware, without the queue")
            )
        if self.reported_infidelity:
            rows.append(
                (
                    "Reported infidelity",
                    f"{self.reported_infidelity:.2g}, from the backend's {self._error_sources()}",
                )
            )
        if self.expected_error is not None:
            basis = "" if self.reported_infidelity else ", for a process without errors"
            if self.assumed_infidelity and not self.reported_infidelity:
                basis = f", were the infidelity {self.assumed_infidelity:.2g}"
            rows.append(
                (
                    "Expected error bar",
                    f"about {self.expected_error:.2g} on the process fidelity{basis}",
                )
            )
        return rows

    def _error_sources(self) -> str:
        waits = any(name == "delay" for name, _ in self.gates)
        reads = any(name.startswith("measure") for name, _ in self.gates)
        return f"gate{' and readout' * reads} errors{', T1 and T2' * waits}"


def too_good(infidelity: float, error: float | None, remedy: str) -> Notice | None:
    """Warn where the reported infidelity would not stand clear of its error bar."""
    if error is None or not 0 < infidelity < CLEAR * error:
        return None
    return Notice(
        "too-good-to-resolve",
        f"The backend reports an infidelity of {infidelity:.2g} for this process, and the error "
        f"bar will be about {error:.2g}. So this run cannot resolve its error. {remedy}",
        *remedies_of(remedy),
    )


def _numbers(qubits: Sequence[int]) -> str:
    return ", ".join(map(str, qubits))
