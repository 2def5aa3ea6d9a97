"""Tomography at several times, from which a Lindbladian is learnt."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.providers import Backend

from ..blockwise.design import anchor_rows, default_num_bases, seeded_frame, shared_bases
from ..circuits.process import as_process, qubit_list
from ..circuits.setting import Setting, product_settings
from ..circuits.two_level import two_level_circuit
from ..data.metadata import METADATA_KEY
from ..data.time_series import as_times, common_step, require_several_times
from ..designs.random_pauli import default_num_settings, random_settings
from ..designs.two_level import row_probes
from ..framework.experiment import TomographyExperiment
from ..framework.private import stored_arguments
from ..operators.lindbladian import Lindbladian, as_generator_target
from ..support import remedies
from ..support.checks import Seed, check_choice, check_integer
from ..support.notices import Advice, Notice
from .analysis import GENERATOR_KEY, NUM_JUMPS_KEY, STEP_KEY, TIME_KEY, UNIT_KEY, LindbladAnalysis
from .evolutions import Evolution, Idle, Repeat, Tabulated
from .ideal import require_identity_at_zero
from .model import require_generator_memory
from .reconstruct import check_num_jumps

_DESIGNS = ("random", "blockwise")
# Damping and dephasing on every qubit, which the design allows for where num_jumps is not given.
_JUMPS_PER_QUBIT = 2


class LindbladTomography(TomographyExperiment):
    """Learn a Hamiltonian, jump operators and rates, from the same settings at several times.

    Args:
        evolution: A function from a time to a circuit, such as `Idle` or `Repeat`. It must be the
            identity at time 0. A plain function is called at once, at each time and at a few
            shorter ones, and its circuits are kept.
        times: Two or more times, whose unit is that of the results. The first should turn the
            state by under a radian, and the last should show decay. `Idle` and `Repeat` have
            defaults.
        target: A `Lindbladian` or a Hamiltonian, which starts a search, picks among aliases and
            scores the result. ``"auto"`` takes the Hamiltonian of the ideal circuits.
        num_jumps: The number of jump operators, or ``"auto"`` to choose it from the data.
        design: ``"random"`` Pauli settings, or Lang and Lu's ``"blockwise"`` states.
        num_settings: The settings at each time of the random design. By default 56 x 2^n, or all.

    `TomographyExperiment` describes the other arguments. ``design`` and ``num_settings`` are
    experiment options, and ``num_jumps`` is also an option of `LindbladAnalysis`.
    """

    _own_options = ("design", "num_settings")

    def __init__(
        self,
        evolution: Callable[[float], QuantumCircuit],
        backend: Backend | None = None,
        physical_qubits: Sequence[int] | None = None,
        *,
        times: ArrayLike | None = None,
        target: Any = "auto",
        seed: Seed = None,
        mitigate_readout: bool = True,
        num_jumps: int | str | None = "auto",
        design: str = "random",
        num_settings: int | None = None,
    ) -> None:
        if not callable(evolution):
            raise TypeError(
                f"evolution must be a function from a time to a circuit, not "
                f"{type(evolution).__name__}. To repeat a circuit, pass Repeat(circuit) from "
                "qiskit_lowrank_qpt.lindblad."
            )
        if times is None:
            times = _default_times(evolution, backend, physical_qubits)
        self._times = np.unique(as_times(times))
        if isinstance(evolution, Evolution):
            evolution.require_runnable(float(self._times[-1]))
        require_several_times(self._times)
        if not isinstance(evolution, Evolution):
            # The times keep their type, since a function that counts steps needs whole numbers.
            evolution = Tabulated.from_function(evolution, np.unique(np.asarray(times)))
        elif not isinstance(evolution, Idle | Repeat | Tabulated):
            require_identity_at_zero(evolution, self._times.tolist())
        self._evolution = evolution
        self._first_time = float(self._times[self._times > 0][0])
        super().__init__(
            evolution.on_device(self._first_time, getattr(backend, "target", None))[1],
            backend,
            physical_qubits,
            target=None,
            seed=seed,
            mitigate_readout=mitigate_readout,
            analysis=LindbladAnalysis(),
        )
        dim = 2**self.num_process_qubits
        self._num_jumps = check_num_jumps(num_jumps, dim)
        automatic = isinstance(target, str) and target == "auto"
        self._generator = (
            evolution.ideal(self._first_time) if automatic else as_generator_target(target, dim)
        )
        self.set_experiment_options(design=design, num_settings=num_settings)
        self._timed_circuits()
        positional, keywords = stored_arguments(self)
        positional["evolution"] = evolution
        keywords.pop("evolution", None)
        keywords.update(times=self._times.tolist(), target="auto" if automatic else self._generator)

    @property
    def times(self) -> list[float]:
        """The times that will run, after any move to the backend's timing grid."""
        return list(self._timed_circuits())

    def settings(self, rng: np.random.Generator) -> list[Setting]:
        """Return the design once for each time."""
        options = self.experiment_options
        if options.design == "blockwise":
            if options.num_settings is not None:
                raise ValueError(
                    Advice(
                        f"{remedies.NUM_SETTINGS} applies to design='random' only. Leave it out.",
                        remedies.NUM_SETTINGS,
                    )
                )
            design = self._blockwise(rng)
        else:
            size = options.num_settings or _default_num_settings(self.num_process_qubits)
            design = product_settings(*random_settings(self.num_process_qubits, size, rng))
        notes = self._alias_notes()
        if isinstance(self._evolution, Repeat):
            notes[STEP_KEY] = self._evolution.duration
        if isinstance(self._evolution, Idle):
            notes[UNIT_KEY] = "s"
        return [
            replace(setting, process=circuit, metadata={TIME_KEY: time, **notes})
            for time, circuit in self._timed_circuits().items()
            for setting in design
        ]

    def _checked(self, name: str, value: Any) -> Any:
        if name == "design":
            return check_choice(name, value, _DESIGNS)
        if name != "num_settings":
            return super()._checked(name, value)
        size = None if value is None else check_integer(name, value)
        rows = len(self._times) * (size or _default_num_settings(self.num_process_qubits))
        require_generator_memory(rows, 2**self.num_process_qubits, self._num_jumps or 1)
        return size

    def _expected_error(self, builder: Any, settings: Sequence[Setting]) -> None:
        """Return None: the bars of a generator depend on rates that are not known yet."""

    def _metadata(self) -> dict[str, Any]:
        metadata = super()._metadata()
        metadata[METADATA_KEY][GENERATOR_KEY] = self._generator
        metadata[METADATA_KEY][NUM_JUMPS_KEY] = self._num_jumps
        return metadata

    def _timed_circuits(self) -> dict[float, QuantumCircuit]:
        device = self.transpile_options.get("target") or getattr(self.backend, "target", None)
        timed = dict(self._evolution.on_device(time, device) for time in self._times.tolist())
        require_several_times(np.array(list(timed)))
        places = {as_process(circuit).physical_qubits for circuit in timed.values()}
        if len(places) > 1:
            raise ValueError(
                f"evolution must use the same qubits at every time, but it uses {sorted(places)}."
            )
        return timed

    def _blockwise(self, rng: np.random.Generator) -> list[Setting]:
        num_qubits, dim = self.num_process_qubits, 2**self.num_process_qubits
        rank = 2 + (_JUMPS_PER_QUBIT * num_qubits if self._num_jumps is None else self._num_jumps)
        # Rows that could only just hold the rank are ill conditioned, so they get twice the room.
        rows = anchor_rows(dim, min(max(-(-2 * rank // dim), 2), dim))
        frame = seeded_frame(num_qubits, rng)
        states = [two_level_circuit(num_qubits, probe, frame) for probe in row_probes(dim, rows)]
        bases = shared_bases(num_qubits, default_num_bases(num_qubits, rank), rng)
        return [Setting(state, basis) for state in states for basis in bases]

    def _alias_notes(self) -> dict[str, Any]:
        """Warn of turns that the circuits ask for, where neither counts nor target can tell."""
        ideal: Lindbladian | None = getattr(self._evolution, "generator", None)
        step = common_step(self._times[self._times > 0])
        if self._generator is not None or ideal is None or ideal.bandwidth * step <= np.pi:
            return {}
        note = Notice(
            "aliasing",
            f"The times are too long to resolve the frequencies: the circuits turn by "
            f"{ideal.bandwidth * step:.2f} rad in each step of {step:.3g}, which the counts cannot "
            "tell from a slower alias. Add a shorter time, or space the times unevenly.",
        )
        return {"warnings": [note.record()]}


def _default_times(evolution: Any, backend: Any, physical_qubits: Any) -> ArrayLike:
    if not isinstance(evolution, Evolution):
        raise ValueError(
            "times is needed, because the unit of the evolution's time is not known. Pass about "
            "four, from one that turns the state by under a radian to one that shows decay."
        )
    qubits = None if physical_qubits is None else qubit_list("physical_qubits", physical_qubits)
    return evolution.default_times(getattr(backend, "target", None), qubits)


def _default_num_settings(num_qubits: int) -> int:
    """Return twice a channel's settings, as a generator's rank is higher by two, or all 18^n."""
    return int(min(2 * default_num_settings(num_qubits), 18**num_qubits))
