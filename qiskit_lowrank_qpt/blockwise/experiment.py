"""The experiment of Lang and Lu."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.providers import Backend
from qiskit.quantum_info import Operator

from ..circuits.setting import Setting
from ..circuits.two_level import two_level_circuit
from ..data.metadata import METADATA_KEY
from ..designs.two_level import Probe, pair_probes, row_probes
from ..framework.experiment import TomographyExperiment, shared_arguments
from ..models.kraus import count_parameters, require_possible_rank
from ..support.checks import Seed, check_choice, check_integer, check_rank
from . import design as designs
from .analysis import ALSAnalysis

_DESIGNS = ("rows", "scattered", "pauli")
_SIZES = ("num_bases", "num_rows", "num_pairs", "num_eigenstates")
# Where the data is to choose the rank, the design leaves room for this one.
_PLANNED_RANK = 3
# A tree links all levels with d - 1 pairs. Twice as many close loops, which average the noise.
_PAIRS_PER_LEVEL = 2
# Random Pauli pairs repeat, and most give little. Fewer than this per parameter often fail.
_PAIRS_PER_PARAMETER = 4


class BlockwiseTomography(TomographyExperiment):
    """Process tomography from one block row of the Choi matrix, which 3 x 2^n - 2 states give.

    Each state is a basis state or a superposition of two, and is followed by the frame. All are
    measured in the same Pauli bases. The gates that prepare them count as part of the process, so
    on a noisy device `LowRankProcessTomography` gives the better fidelity.

    Args:
        rank: The number of Kraus operators to plan for and to fit, or ``"auto"``.
        num_bases: The Pauli bases of each state. By default 10 x rank, and at most all 3^n.
        num_rows: The block rows to measure. By default, the fewest that can hold the rank, but two
            on two qubits with a frame and ``rank="auto"``. Noise that scrambles a qubit needs two.
        frame: ``"product"`` is a seeded rotation of each qubit, without which damping and dephasing
            are not recovered. ``"entangled"`` adds a chain of CNOTs. None is the published design.
            A circuit is used as it is.
        design: ``"rows"``; ``"scattered"`` for the diagonal blocks and random others; or
            ``"pauli"`` for random pairs of Pauli operators, which has no frame, rows or bases.
        num_pairs: The pairs of levels of the scattered design, or of operators of the Pauli design.
        num_eigenstates: The eigenstates to sample of each input operator of the Pauli design.

    `TomographyExperiment` describes the other arguments. Those above are experiment options.
    """

    _own_options = ("rank", "frame", "design", *_SIZES)

    def __init__(
        self,
        circuit: Any,
        backend: Backend | None = None,
        physical_qubits: Sequence[int] | None = None,
        *,
        target: Any = "auto",
        seed: Seed = None,
        mitigate_readout: bool = True,
        rank: int | str = "auto",
        num_bases: int | None = None,
        num_rows: int | None = None,
        frame: str | QuantumCircuit | None = "product",
        design: str = "rows",
        num_pairs: int | None = None,
        num_eigenstates: int | None = None,
        preparation_indices: Sequence[int] | None = None,
        measurement_indices: Sequence[int] | None = None,
    ) -> None:
        super().__init__(**shared_arguments(locals()), analysis=ALSAnalysis())
        self.set_experiment_options(**self._own_arguments(locals()))
        self._check_design()

    def settings(self, rng: np.random.Generator) -> list[Setting]:
        """Return every state in every basis, or the eigenstates of random Pauli pairs."""
        self._check_design()
        options, size = self.experiment_options, self.num_process_qubits
        if options.design == "pauli":
            return self._pauli_settings(rng)
        frame = options.frame
        if isinstance(frame, str):
            frame = designs.seeded_frame(size, rng, entangled=frame == "entangled")
        circuits = [two_level_circuit(size, probe, frame) for probe in self._probes(rng)]
        num_bases = options.num_bases or designs.default_num_bases(size, self._planned_rank())
        bases = designs.shared_bases(size, num_bases, rng)
        return [Setting(circuit, basis) for circuit in circuits for basis in bases]

    def _checked(self, name: str, value: Any) -> Any:
        size = self.num_process_qubits
        if name == "rank":
            require_possible_rank(rank := check_rank(value), 2**size)
            return rank
        if name == "design":
            return check_choice(name, value, _DESIGNS)
        if name == "frame":
            return _checked_frame(value, size)
        if name in _SIZES and value is not None:
            most = {"num_bases": 3**size, "num_pairs": np.inf}.get(name, 2**size)
            if check_integer(name, value) > most:
                raise ValueError(f"{name} is {value}, but {size} qubit(s) allow at most {most}.")
            return int(value)
        return super()._checked(name, value)

    def _check_design(self) -> None:
        """Refuse options that contradict each other, before any shot is spent."""
        options, dim = self.experiment_options, 2**self.num_process_qubits
        unused = {
            "rows": ("num_pairs", "num_eigenstates"),
            "scattered": ("num_rows", "num_eigenstates"),
            "pauli": ("num_rows", "num_bases"),
        }
        for name in unused[options.design]:
            if options.get(name) is not None:
                raise ValueError(f"design '{options.design}' has no use for {name}. Leave it out.")
        if options.design == "pauli" and options.frame not in ("product", None):
            raise ValueError("design 'pauli' has no use for frame. Leave it out.")
        if options.design == "scattered" and options.num_pairs is not None:
            designs.check_num_pairs(dim, options.num_pairs)
        rows = 1 if options.design == "scattered" else options.num_rows or dim
        if options.rank != "auto" and options.rank > rows * dim:
            raise ValueError(
                f"rank is {options.rank}, but these blocks hold a rank of at most {rows * dim}. "
                f"Use design='rows' with num_rows={-(-options.rank // dim)} or more."
            )

    def _planned_rank(self) -> int:
        rank = self.experiment_options.rank
        return min(_PLANNED_RANK, 2**self.num_process_qubits) if rank == "auto" else int(rank)

    def _planned_rows(self) -> int:
        options, size = self.experiment_options, self.num_process_qubits
        # One error on each of two qubits has rank 4, which one row holds with nothing to spare.
        # The second row costs only four more states. Without a frame, the design is as published.
        if size == 2 and options.rank == "auto" and options.frame is not None:
            return 2
        return -(-self._planned_rank() // 2**size)

    def _probes(self, rng: np.random.Generator) -> list[Probe]:
        options, dim = self.experiment_options, 2**self.num_process_qubits
        if options.design == "rows":
            num_rows = options.num_rows or self._planned_rows()
            return row_probes(dim, designs.anchor_rows(dim, num_rows))
        num_pairs = options.num_pairs or min(_PAIRS_PER_LEVEL * dim, dim * (dim - 1) // 2)
        return pair_probes(dim, designs.scattered_pairs(dim, num_pairs, rng))

    def _pauli_settings(self, rng: np.random.Generator) -> list[Setting]:
        options, size = self.experiment_options, self.num_process_qubits
        parameters = count_parameters(self._planned_rank(), 2**size)
        num_pairs = options.num_pairs or _PAIRS_PER_PARAMETER * parameters
        drawn = designs.pauli_pair_settings(size, num_pairs, options.num_eigenstates or 1, rng)
        return [
            Setting(prepare, measure, {"pauli_pair": list(pair), "eigenvalue": eigenvalue})
            for prepare, measure, pair, eigenvalue in drawn
        ]

    def _metadata(self) -> dict[str, Any]:
        metadata = super()._metadata()
        metadata[METADATA_KEY]["rank"] = self.experiment_options.rank
        return metadata


def _checked_frame(frame: Any, num_qubits: int) -> str | QuantumCircuit | None:
    if frame is None or (isinstance(frame, str) and frame in ("product", "entangled")):
        return frame
    if not isinstance(frame, QuantumCircuit) or frame.num_qubits != num_qubits:
        given = f"one on {frame.num_qubits}" if isinstance(frame, QuantumCircuit) else repr(frame)
        raise ValueError(
            f"frame must be 'product', 'entangled', None or a circuit on {num_qubits} qubit(s), "
            f"but got {given}."
        )
    try:
        Operator(frame)
    except (QiskitError, TypeError):
        raise ValueError("frame must be a circuit of gates, with all parameters bound.") from None
    return frame.copy()
