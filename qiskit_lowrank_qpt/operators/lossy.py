"""A map that loses some of its input."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.checks import Array, finite_array, read_only
from ..support.registry import find
from .channel import LowRankChannel
from .kraus import choi_matrix
from .linalg import dagger, hermitian_part

# Wide enough for the rounding in a fitted transmission.
_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False, init=False, repr=False)
class LossyChannel(LowRankChannel):
    """The map E(rho) = C(sqrt(M) rho sqrt(M)): a loss, and then a channel C on what is left.

    Every completely positive map that does not increase the trace has this form. It has the
    attributes of `LowRankChannel`, and Qiskit's channel types accept it. ``kraus`` holds the
    operators of the whole map, and the depolarising part acts only on what survives.

    Args:
        lossless: The channel C.
        transmission: M (d, d). An input rho survives with the chance Tr(M rho).
    """

    transmission: Array

    def __init__(self, lossless: LowRankChannel, transmission: ArrayLike) -> None:
        matrix = hermitian_part(finite_array("transmission", transmission, complex))
        values, vectors = np.linalg.eigh(matrix)
        if len(matrix) != lossless.dim or np.abs(values - 0.5).max() > 0.5 + _TOLERANCE:
            raise ValueError("transmission must be d x d, with eigenvalues from 0 to 1.")
        root = vectors * np.sqrt(values.clip(0)) @ dagger(vectors)
        vars(self).update(
            kraus=read_only(lossless.kraus @ root),
            depolarizing=lossless.depolarizing,
            transmission=read_only(matrix),
            _lossless=lossless,
        )

    @property
    def lossless(self) -> LowRankChannel:
        """The channel C."""
        return vars(self)["_lossless"]

    @cached_property
    def survival(self) -> float:
        """The share of the shots that survive, on average over all inputs."""
        return float(self.transmission.trace().real / self.dim)

    def after_loss(self, channel: LowRankChannel) -> "LossyChannel":
        """Return the map that loses what this one does, and then applies ``channel``."""
        return LossyChannel(channel, self.transmission)

    def probabilities(self, data: Any, readout: Any = None) -> Array:
        """Return the outcome probabilities (settings, d). Each row sums to its survival."""
        white = LowRankChannel(np.eye(self.dim), 1.0).probabilities(data[:1], readout)
        coloured = find("KrausModel")(data, readout).readings.forward.predict(self.kraus)
        return coloured + self.depolarizing * (white * coloured.sum(axis=1)[:, None] - coloured)

    def _choi(self) -> Array:
        white = np.kron(self.transmission.T, np.eye(self.dim) / self.dim)
        return (1 - self.depolarizing) * choi_matrix(self.kraus) + self.depolarizing * white

    def __json_encode__(self) -> dict[str, Any]:
        return {**super().__json_encode__(), "kraus": self.lossless.kraus}

    @classmethod
    def __json_decode__(cls, value: dict[str, Any]) -> "LossyChannel":
        return cls(LowRankChannel(value["kraus"], value["depolarizing"]), value["transmission"])

    def __repr__(self) -> str:
        return f"LossyChannel({self.lossless!r}, survival={self.survival:.4g})"
