"""The map of a device."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..amplified.data import GATE
from ..amplified.result import GateReconstruction
from ..inference.result import Result, with_error
from ..support.registry import module
from .chip import Pair
from .data import DeviceData
from .terms import named_terms

_WORST, _LISTED = 5, 8


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DeviceReconstruction(Result):
    """The error channel of each coupler. It has no fidelity of its own: each of `gates` has one.

    Attributes:
        fits: For each coupler that was asked for, its result, or the reason why it has none.
        warnings: Each kind of warning once, with the couplers that have it.
    """

    fits: Sequence[GateReconstruction | str]
    data: DeviceData
    process_fidelity: Any = None
    goodness_of_fit: Any = None
    target: Any = None
    readout: Any = None
    method: Any = None
    seed: Any = None
    rank_scores: Mapping[int, float] = field(default_factory=dict)

    _figures = "device.figure"

    @cached_property
    def gates(self) -> dict[Pair, GateReconstruction]:
        """The result of each coupler, by its qubits in the direction that was run."""
        pairs = zip(self.data.chip.couplers, self.fits, strict=True)
        return {coupler.pair: fit for coupler, fit in pairs if not isinstance(fit, str)}

    @cached_property
    def left_out(self) -> dict[Pair, str]:
        """Why each of the other couplers has no result."""
        pairs = zip(self.data.chip.couplers, self.fits, strict=True)
        return {coupler.pair: fit for coupler, fit in pairs if isinstance(fit, str)}

    def table(self) -> Any:
        """Return a pandas ``DataFrame`` with a row for each of `gates`, the worst first.

        Infidelities are process infidelities, the backend's too. ``terms`` maps each error that
        stands out to its size, and ``leading_term`` is the one that costs most.
        """
        import pandas as pd

        return pd.DataFrame(self._records)

    def to_noise_model(self) -> Any:
        """Return an Aer ``NoiseModel`` with the learned errors of gates, pulses and readout.

        - A measured gate, and ``cz`` in either direction, get the learned channel.
        - ``sx`` gets the channel of its qubit, averaged over that qubit's couplers.
        - ``measure`` gets the readout errors, with those of the preparation folded in.
        - ``x``, and ``cx`` or ``ecr`` against the direction that was run, get depolarising noise
          with the infidelity of ``sx`` or of the measured direction.
        - A coupler that is left out gets its reported error as depolarising noise. A dead one
          depolarises completely.
        - Delays get no error, and neither do couplers and qubits that were not asked for.
        """
        return module("device.noise").noise_model(self)

    def __repr__(self) -> str:
        return f"DeviceReconstruction(couplers={len(self.gates)}, warnings={len(self.warnings)})"

    @cached_property
    def _records(self) -> list[dict[str, Any]]:
        records = []
        for coupler in self.data.chip.couplers:
            if (fit := self.gates.get(coupler.pair)) is None:
                continue
            terms, share = named_terms(fit, len(self.gates)), fit.numbers[GATE]["coherent_fraction"]
            records.append(
                {
                    "coupler": coupler.pair,
                    "gate": coupler.gate,
                    "infidelity": 1 - fit.process_fidelity.n,
                    "infidelity_std": fit.process_fidelity.s,
                    "reported_infidelity": coupler.reported,
                    "coherent_fraction": float(share[0]),
                    "coherent_fraction_std": float(share[1]),
                    "leading_term": next(iter(terms), None),
                    "terms": terms,
                    "warnings": [warning.code for warning in fit.warnings],
                }
            )
        return sorted(records, key=lambda record: -record["infidelity"])

    def _rows(self) -> list[tuple[str, str]]:
        records = self._records
        rows = [("Couplers", f"{len(records)} measured on {self.data.chip.name}")]
        if records:
            best, median, worst = np.quantile([one["infidelity"] for one in records], [0, 0.5, 1])
            rows.append(
                ("Process infidelity", f"median {median:.3g}, from {best:.3g} to {worst:.3g}")
            )
        for place, record in enumerate(records[:_WORST]):
            text = with_error(1 - self.gates[record["coupler"]].process_fidelity)
            text += (
                f" (backend: {reported:.3g})" if (reported := record["reported_infidelity"]) else ""
            )
            text += f", largest part: {leading}" if (leading := record["leading_term"]) else ""
            rows.append(("" if place else "Worst couplers", f"{record['coupler']}: {text}"))
        turned = [one["coupler"] for one in records if any("rotation" in t for t in one["terms"])]
        if turned:
            rows.append(("Worth recalibrating", f"{listed(turned)}, with a resolved rotation"))
        for reason in dict.fromkeys(self.left_out.values()):
            pairs = [pair for pair, own in self.left_out.items() if own == reason]
            rows.append(("Left out", f"{listed(pairs)}: {reason}"))
        return rows


def listed(pairs: list[Pair]) -> str:
    """Return the first few couplers, and how many more there are."""
    more = f" and {len(pairs) - _LISTED} more" if len(pairs) > _LISTED else ""
    return ", ".join(map(str, pairs[:_LISTED])) + more
