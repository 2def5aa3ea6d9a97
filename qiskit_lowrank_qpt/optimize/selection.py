"""Choosing measurements by their Fisher information, one at a time (greedy A-optimal design)."""

import numpy as np

from ..support.checks import Array
from ..support.progress import advance

# All candidates are scored once for this many picks, which then come from the best of them.
_PICKS, _SHORTLIST = 8, 64


class Selection:
    """Picks the measurements that most lower a sum of variances, as a mean over some cases.

    Args:
        slopes: For each case and candidate, the gradients (cases, candidates, m, parameters) of m
            numbers with independent noise of unit variance. The parameters have a standard normal
            prior.

    Attributes:
        chosen: The candidates that were picked, each once.
    """

    def __init__(self, slopes: Array) -> None:
        self._slopes = slopes
        self._covariances = np.tile(np.eye(slopes.shape[-1]), (len(slopes), 1, 1))
        self.chosen: list[int] = []

    def pick(self, count: int, among: Array, aims: Array) -> None:
        """Pick ``count`` of the candidates ``among``, for the variances of the sums ``aims``."""
        goal = len(self.chosen) + count
        while len(self.chosen) < goal:
            left = np.setdiff1d(among, self.chosen)
            best = left[np.argsort(-self._gains(left, aims), kind="stable")[:_SHORTLIST]]
            for _ in range(min(_PICKS, goal - len(self.chosen))):
                place = self._gains(best, aims).argmax()
                self.take(best[place])
                best = np.delete(best, place)

    def take(self, candidate: int) -> None:
        """Add one candidate, whatever it gains."""
        slopes = self._slopes[:, candidate]
        moves = slopes @ self._covariances
        noises = moves @ slopes.swapaxes(1, 2) + np.eye(slopes.shape[1])
        self._covariances -= moves.swapaxes(1, 2) @ np.linalg.solve(noises, moves)
        self.chosen.append(int(candidate))
        advance()

    def _gains(self, candidates: Array, aims: Array) -> Array:
        """Return tr(G^T (1 + J C J^T)^-1 G) with G = J C aims^T, summed over the cases."""
        slopes = self._slopes[:, candidates]
        rows = slopes.reshape(len(slopes), -1, slopes.shape[-1])
        moves = rows @ self._covariances
        felt = (moves @ aims.T).reshape(*slopes.shape[:-1], -1)
        noises = moves.reshape(slopes.shape) @ slopes.swapaxes(2, 3) + np.eye(slopes.shape[2])
        return np.einsum("kcaa->c", np.linalg.solve(noises, felt @ felt.swapaxes(2, 3)))
