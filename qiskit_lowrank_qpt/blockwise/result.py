"""What ALS returns for a map that need not be a channel."""

from dataclasses import dataclass, field

from ..fitting.value_search import poor_fit
from ..support import remedies
from ..support.notices import Notice, notices
from .checks import exceeds_noise, failed_completion
from .superoperator import SignedSuperoperator


@dataclass(frozen=True)
class SignedFit:
    """A map as ALS estimates it, with no constraint but Hermiticity.

    Attributes:
        superoperator: The estimate.
        variant: The variant that ran.
        converged: Whether every search ended by its tolerance, not by its budget.
        history: The relative residual of the alternation after each sweep.
        residual: The norm of the final estimate's residual on all values, over theirs.
        diagonal_mismatch: The same on the diagonal blocks alone. None for the whole variant.
        noise: The noise on the same relative scale, as given or as the residual shows.
        shortage: A warning, if there were fewer values than parameters.
        rank_scores: The generalised cross-validation score of each rank tried, lower being better.
    """

    superoperator: SignedSuperoperator
    variant: str
    converged: bool
    history: list[float]
    residual: float
    diagonal_mismatch: float | None
    noise: float
    shortage: str | None = None
    rank_scores: dict[int, float] = field(default_factory=dict)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """Sentences, each with a remedy. Empty where all is well."""
        found = [self.shortage]
        if self.diagonal_mismatch and exceeds_noise(self.diagonal_mismatch, self.noise):
            found.append(failed_completion(self.diagonal_mismatch))
        else:
            found.append(poor_fit(self.residual))
        if not self.converged:
            found.append(
                Notice(
                    "not-converged",
                    f"ALS did not converge. {remedies.MORE_ITERATIONS}, or measure more "
                    "observables.",
                    remedies.MORE_ITERATIONS,
                )
            )
        return notices(found)
