"""The map of a device."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ..amplified.result import GateReconstruction
from ..inference.result import Result
from ..support.registry import module
from . import summary, tables
from .chip import Pair
from .data import DeviceData
from .mending import Fault, faults
from .qubits import QubitNumbers, qubit_numbers, static_couplings
from .terms import Term, named_terms


class EitherWay(dict[Pair, Any]):
    """A dictionary by pairs of qubits, which finds a pair in either order."""

    def __missing__(self, pair: Any) -> Any:
        if pair not in self:
            raise KeyError(pair)
        return self[pair[::-1]]

    def __contains__(self, pair: object) -> bool:
        return isinstance(pair, tuple) and any(map(super().__contains__, (pair, pair[::-1])))

    def get(self, pair: Any, default: Any = None) -> Any:
        """Return the value of a pair, or ``default``."""
        return self[pair] if pair in self else default  # noqa: SIM401


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DeviceReconstruction(Result):
    """The errors of each coupler and qubit. It has no fidelity of its own, but `gates` have.

    Attributes:
        fits: For each coupler that was asked for, its result, or the reason why it has none.
        idle_fits: Likewise for each entry of ``data.idling``.
        flip_fits: Likewise for each entry of ``data.flips``.
        warnings: Each kind of warning once, with the couplers or qubits that have it.
    """

    fits: Sequence[GateReconstruction | str]
    idle_fits: Sequence[GateReconstruction | str] = ()
    flip_fits: Sequence[GateReconstruction | str] = ()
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
        """The result of each coupler, by its qubits in the direction that was run.

        The other order finds the same result, whose qubit 0 is still the first that was run.
        """
        pairs = zip(self.data.chip.couplers, self.fits, strict=True)
        return EitherWay({one.pair: fit for one, fit in pairs if not isinstance(fit, str)})

    @cached_property
    def left_out(self) -> dict[Pair, str]:
        """Why each of the other couplers has no result."""
        pairs = zip(self.data.chip.couplers, self.fits, strict=True)
        return EitherWay({one.pair: fit for one, fit in pairs if isinstance(fit, str)})

    def table(self) -> Any:
        """Return a pandas ``DataFrame`` with a row for each of `gates`, the worst first.

        Infidelities are process infidelities, the backend's too. ``terms`` maps each error that
        stands out to its size, and ``leading_term`` is the one that costs most. ``slow_noise`` is
        the deviation of the ZZ angle between shots in radians, and ``static_zz`` is in hertz.
        """
        import pandas as pd

        return pd.DataFrame(self._records)

    def qubit_table(self) -> Any:
        """Return a pandas ``DataFrame`` with a row for each qubit.

        Times are in seconds, the detuning in hertz and angles in radians. Each number has its error
        bar under ``_std``, and the backend's figure under ``reported_``. What was not measured or
        not resolved is NaN. A qubit's estimates from its several fits are combined.
        """
        import pandas as pd

        return pd.DataFrame(self._qubit_records)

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
    def _terms(self) -> dict[Pair, list[Term]]:
        return {pair: named_terms(fit, len(self.gates)) for pair, fit in self.gates.items()}

    @cached_property
    def _qubits(self) -> dict[int, QubitNumbers]:
        return qubit_numbers(self.fits, self.idle_fits, self.flip_fits)

    @cached_property
    def _static_zz(self) -> EitherWay:
        return EitherWay(static_couplings(self.idle_fits))

    @cached_property
    def _faults(self) -> list[Fault]:
        return faults(self.gates, self._terms, self._qubits, self._static_zz)

    @cached_property
    def _records(self) -> list[dict[str, Any]]:
        records = [
            tables.coupler_record(one, fit, self._terms[one.pair], self._static_zz.get(one.pair))
            for one in self.data.chip.couplers
            if (fit := self.gates.get(one.pair)) is not None
        ]
        return sorted(records, key=lambda record: -record["infidelity"])

    @cached_property
    def _qubit_records(self) -> list[dict[str, Any]]:
        reported = {one.index: one for one in self.data.chip.qubits}
        return [tables.qubit_record(at, own, reported.get(at)) for at, own in self._qubits.items()]

    def _rows(self) -> list[tuple[str, str]]:
        return summary.rows(self)
