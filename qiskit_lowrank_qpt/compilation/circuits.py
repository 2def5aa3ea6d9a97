"""The circuits of compilation-based tomography: W, E, K^H, W^H, or W, K, E^-1, W^H.

Whatever stands on one side of the process is merged into one gate, which keeps it shallow.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from ..circuits.setting import Setting, describe, product_settings
from ..designs.random_pauli import random_settings
from ..operators.linalg import dagger, tensor_matrices
from ..support.checks import Array
from .design import random_probes
from .dilation import dilation_circuit
from .steps import padded, shifted

# The entry of a circuit's metadata that marks it as ours. It holds "num_qubits" without ancillas,
# and in a round of training also "round", "size", "probe" and "shift".
COMPILATION_KEY = "compilation"
# The inverse order runs another circuit than the process, so no other analysis may take its rows.
INVERSE_ROLE = "inverse"


@dataclass(frozen=True)
class RoundDesign:
    """What the rounds of one run have in common.

    Attributes:
        num_qubits: The qubits of the process.
        num_ancillas: The qubits that number the Kraus operators, which only ``inverse`` has.
        inverse: Whether the order is W, K, E^-1, W^H.
        all_shifts: Whether each probe gets both shifts of every Pauli operator, or one at random.
        probes: ``"haar"`` or ``"product"``.
        num_probes: The probes in a round.
    """

    num_qubits: int
    num_ancillas: int
    inverse: bool
    all_shifts: bool
    probes: str
    num_probes: int

    @property
    def size(self) -> int:
        """The number of circuits in a round."""
        each = 2 * 4 ** (self.num_qubits + self.num_ancillas) - 1 if self.all_shifts else 2
        return int(each * self.num_probes)

    def round(self, kraus: Array, number: int, rng: np.random.Generator) -> list[Setting]:
        """Return the settings of the round ``number``, which tries the operators ``kraus``."""
        settings, isometry = [], padded(kraus)
        probes = random_probes(self.num_qubits, self.num_probes, self.probes, rng)
        for index, probe in enumerate(probes):
            fixed = self._probe_stage(probe)
            whole = probe[0] if len(probe) == 1 else tensor_matrices(probe[None])[0]
            for shift in self._shifts(rng):
                trial = shifted(isometry, shift) @ whole
                if self.inverse:
                    setting = Setting(dilation_circuit(trial), fixed)
                else:
                    setting = Setting(fixed, dilation_circuit(dagger(trial)))
                marks = {"round": number, "size": self.size, "probe": index, "shift": shift}
                settings.append(self._marked(setting, marks))
        return settings

    def checks(self, size: int, rng: np.random.Generator) -> list[Setting]:
        """Return random Pauli settings, which need no gate but those of the process to entangle."""
        idle = self.num_ancillas
        return [
            self._marked(Setting(one.preparation + ["Z+"] * idle, one.measurement + ["Z"] * idle))
            for one in product_settings(*random_settings(self.num_qubits, size, rng))
        ]

    def _shifts(self, rng: np.random.Generator) -> list[int]:
        if self.all_shifts:
            last = 4 ** (self.num_qubits + self.num_ancillas) - 1
            return list(range(-last, last + 1))
        # Near the optimum the unshifted circuit sits on a peak, and says little about direction.
        return [0, int(rng.integers(1, 4**self.num_qubits) * rng.choice([-1, 1]))]

    def _probe_stage(self, probe: Array) -> Any:
        """Return W as a preparation, or in the inverse order W^H as a measurement."""
        if len(probe) == self.num_qubits:
            idle = np.broadcast_to(np.eye(2), (self.num_ancillas, 2, 2))
            return np.concatenate([dagger(probe), idle]) if self.inverse else probe[:, :, 0]
        gate = dilation_circuit(dagger(probe[0]) if self.inverse else probe[0])
        stage = QuantumCircuit(self.num_qubits + self.num_ancillas)
        return stage.compose(gate, range(self.num_qubits))

    def _marked(self, setting: Setting, marks: dict[str, int] | None = None) -> Setting:
        metadata = {COMPILATION_KEY: {"num_qubits": self.num_qubits, **(marks or {})}}
        if self.inverse:
            return replace(setting, metadata={**describe(setting), **metadata}, role=INVERSE_ROLE)
        return replace(setting, metadata=metadata)
