"""Corrupted sensing of a state, which is a channel with an input of dimension one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.quantum_info import PauliList

from ..data.corruption import Corruption, corruption_at
from ..data.expectation_data import hermitian_operators
from ..support.checks import Array, check_choice, check_positive, finite_array
from ..support.serial import JsonFields
from ..support.threads import single_threaded_blas
from . import method
from .program import Program
from .sensing import Sensing
from .value_noise import fit_noise


@dataclass(frozen=True, eq=False)
class StateRecovery(JsonFields):
    """A state and the corruption of its data.

    Attributes:
        state: The density matrix (d, d), fitted to the valid values.
        corruption: The values that were set aside, and by how much each is wrong.
        convex_state: The convex estimate from all values.
        convex_corruption: Its v (m,).
        converged: Whether both searches ended by their own criterion.
    """

    state: Array
    corruption: Corruption
    convex_state: Array
    convex_corruption: Array
    converged: bool


def recover_state(
    observables: Any,
    values: Any,
    *,
    shots: float = method.DEFAULT_SHOTS,
    weight: float | None = None,
    solver: str = "admm",
) -> StateRecovery:
    """Recover rho and a sparse v from y_i = Tr(O_i rho) + v_i + noise (Ma and Shang, Appendix A).

    It minimises |y - Tr(O rho) - v|^2 / 2 + tau_2 |v|_1 over density matrices, and then once more
    without the values that stand out from the noise.

    Args:
        observables: Hermitian matrices (m, d, d), a ``PauliList``, or kets (m, d) for projectors.
        values: y (m,).
        shots: The shots behind each value, which give the default weight.
        weight: tau_2.
        solver: ``"admm"`` or ``"cvxpy"``.
    """
    solve = method.SOLVERS[check_choice("solver", solver, list(method.SOLVERS))]
    listed = (
        observables.to_matrix(array=True) if isinstance(observables, PauliList) else observables
    )
    operators = hermitian_operators("observables", listed)
    numbers = finite_array("values", np.real_if_close(values), float)
    if numbers.shape != (len(operators),):
        raise ValueError(
            f"values has shape {numbers.shape}, but there are {len(operators)} observables. "
            "Give one value for each."
        )
    sensing = _state_sensing(operators)
    default = method.corruption_weight(sensing, check_positive("shots", shots))
    threshold = default if weight is None else check_positive("weight", weight)
    program = Program(sensing, numbers, threshold)
    with single_threaded_blas():
        convex = solve(program, method.DEFAULT_TOLERANCE, method.DEFAULT_MAX_ITERATIONS)
        predicted = sensing.apply(convex.choi)
        # A pure state has 2d - 2 parameters, which is the least that a fit absorbs.
        noise = fit_noise(sensing, numbers, predicted, 2 * len(convex.choi) - 2, threshold)
        rows = noise.corrupted(predicted)
        sound = _state_sensing(np.delete(operators, rows, axis=0))
        cleaned = Program(sound, np.delete(numbers, rows), threshold)
        refit = solve(cleaned, method.DEFAULT_TOLERANCE, method.DEFAULT_MAX_ITERATIONS)
    return StateRecovery(
        refit.choi,
        corruption_at(rows, numbers - sensing.apply(refit.choi)),
        convex.choi,
        program.corruption(convex.choi),
        convex.converged and refit.converged,
    )


def _state_sensing(observables: Array) -> Sensing:
    return Sensing.from_operators(np.ones((len(observables), 1)), observables)
