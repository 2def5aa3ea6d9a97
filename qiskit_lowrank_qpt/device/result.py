"""The map of a device."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.quantum_info import Operator, PauliLindbladMap

from ..amplified.result import GateReconstruction
from ..inference.quantity import Quantity
from ..inference.result import Result
from ..support.checks import check_integer
from ..support.registry import module
from . import chain, summary, tables
from .chip import Coupler, Pair, checked_pairs
from .data import DeviceData
from .learned import Learned
from .mending import Fault, faults
from .quantities import conflict, map_quantities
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

    def to_backend(self, **options: Any) -> Any:
        """Return an ``AerSimulator`` with `to_target` and `to_noise_model`, and Aer's ``options``.

        Transpile for it with a ``scheduling_method``, or idle qubits will not decay.
        """
        return module("device.noise").DeviceNoise(self).simulator(**options)

    def to_noise_model(self) -> Any:
        """Return an Aer ``NoiseModel`` with noise on every instruction of the device.

        Measured instructions get what was learned, delays included. The others are logged, and
        `noise_sources` lists them. A noise model does not route, so prefer `to_backend`.
        """
        return module("device.noise").DeviceNoise(self).model()

    def noise_sources(self) -> Any:
        """Return a ``DataFrame``: each ``instruction``, its ``qubits`` and its noise's ``source``.

        That is ``"measured"``, ``"derived"`` from a measured gate, ``"reported"`` by the backend,
        ``"assumed"`` like that of similar instructions, ``"exact"``, or ``"nothing"``.
        """
        import pandas as pd

        sources = module("device.noise").DeviceNoise(self).sources
        rows = [(*placed, source) for placed, source in sorted(sources.items())]
        return pd.DataFrame(rows, columns=["instruction", "qubits", "source"])

    def to_target(self) -> Any:
        """Return the device's ``Target``, with the measured errors, T1 and T2 in it."""
        return Learned(self).target()

    def best_chain(self, length: int, *, with_readout: bool = False) -> list[int]:
        """Return the line of ``length`` qubits with the highest product of coupler fidelities.

        Only measured couplers count. ``with_readout`` adds the fidelity of each qubit's readout.
        """
        length, least = check_integer("length", length, 2), np.finfo(float).tiny
        costs = {
            pair: -np.log(max(fit.process_fidelity.n, least)) for pair, fit in self.gates.items()
        }
        qubits = np.zeros(len(self.data.chip.positions))
        for qubit, flips in Learned(self).flips.items() if with_readout else ():
            qubits[qubit] = -np.log(max(1 - flips.mean(), least))
        if not costs or (found := chain.best_chain(costs, qubits, length)) is None:
            raise ValueError(
                f"No line of {length} qubits was found among the {len(costs)} measured couplers. "
                "Ask for a shorter one."
            )
        return found

    def to_pauli_lindblad_map(self, couplers: Sequence[Sequence[int]]) -> PauliLindbladMap:
        """Return the twirled error after one layer of ``couplers``, on all the device's qubits.

        Qubits that are in none of the couplers get no error.
        """
        layer = list(map(self._measured, checked_pairs(couplers)))
        if len({qubit for one in layer for qubit in one.pair}) < 2 * len(layer):
            raise ValueError(
                "couplers share a qubit, so they are no layer. Export each layer alone."
            )
        terms = [
            term for one in layer for term in self.gates[one.pair]._twirled.generators(one.pair)
        ]
        return PauliLindbladMap.from_sparse_list(terms, len(self.data.chip.positions))

    def _measured(self, qubits: Sequence[int]) -> Coupler:
        """Return the coupler whose gate on ``qubits``, in this order, was measured."""
        if (pair := (qubits[0], qubits[1])) not in self.gates:
            reason = self.left_out.get(pair, "it is not in the map")
            raise ValueError(f"The coupler {pair} has no result, since {reason}.")
        coupler = next(one for one in self.data.chip.couplers if set(one.pair) == set(pair))
        if pair != coupler.pair and (gate := Operator(coupler.operation)).reverse_qargs() != gate:
            raise ValueError(
                f"{coupler.gate} was measured as {coupler.pair}, and is another gate as {pair}. "
                "Use the measured direction."
            )
        return coupler

    def _target_name(self) -> str:
        live = (one for one in self.data.chip.couplers if one.live)
        gates = (one.gate + "".join(f"({angle:.6g})" for angle in one.angles) for one in live)
        return f"{' or '.join(dict.fromkeys(gates))} on each coupler"

    def _conflict(self, other: Any) -> str | None:
        return conflict(self, other)

    def _quantities(self, like: Any) -> list[Quantity]:
        return list(map_quantities(self, like))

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

    def _brief_rows(self) -> list[tuple[str, str]]:
        return summary.brief_rows(self)

    def _shown(self, full: bool) -> tuple[list[tuple[str, str]], tuple[str, ...]]:
        # The short summary of a map names its warnings among its lines.
        return super()._shown(full)[0], self.warnings if full else ()

    def _subject_name(self) -> str:
        return f"A map of {len(self.gates)} coupler{'s' * (len(self.gates) != 1)}"

    def _entries(self) -> dict[str, Any]:
        return {
            "couplers": self._records,
            "qubits": self._qubit_records,
            "left_out": [{"coupler": pair, "reason": why} for pair, why in self.left_out.items()],
            **self._record_entries(),
        }
