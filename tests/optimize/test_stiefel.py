import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import polar

from qiskit_lowrank_qpt.operators.linalg import complex_normal
from qiskit_lowrank_qpt.optimize import stiefel


def point_and_tangent(rows, columns=3):
    rng = np.random.default_rng(rows)
    point = stiefel.random_point(rng, rows, columns)
    return point, stiefel.project(point, complex_normal(rng, point.shape))


@pytest.mark.parametrize("rows", [3, 5, 12])
@pytest.mark.parametrize("name", stiefel.RETRACTIONS)
def test_retraction_follows_the_tangent_and_stays_on_the_manifold(name, rows):
    retract = stiefel.RETRACTIONS[name]
    point, tangent = point_and_tangent(rows)
    slope = (retract(point, 1e-5 * tangent) - retract(point, -1e-5 * tangent)) / 2e-5
    np.testing.assert_allclose(slope, tangent, atol=1e-7)
    rng = np.random.default_rng(0)
    for _ in range(300):
        point = retract(point, stiefel.project(point, 0.2 * complex_normal(rng, point.shape)))
    np.testing.assert_allclose(point.conj().T @ point, np.eye(3), atol=1e-10)


def test_polar_retraction_is_the_polar_factor():
    point, tangent = point_and_tangent(12)
    np.testing.assert_allclose(stiefel.retract_polar(point, tangent), polar(point + tangent)[0])


def test_low_rank_cayley_equals_the_full_transform():
    point, tangent = point_and_tangent(12)
    outer = (np.eye(12) - point @ point.conj().T / 2) @ tangent @ point.conj().T
    skew = outer - outer.conj().T
    full = np.linalg.solve(np.eye(12) - skew / 2, (np.eye(12) + skew / 2) @ point)
    np.testing.assert_allclose(stiefel.retract_cayley(point, tangent), full, atol=1e-12)


def test_exponential_solves_the_geodesic_equation():
    point, tangent = point_and_tangent(12)

    def motion(_, state):
        position, velocity = state.reshape(2, 12, 3)
        return np.ravel([velocity, -position @ velocity.conj().T @ velocity])

    path = solve_ivp(motion, (0, 1), np.ravel([point, tangent]), rtol=1e-9, atol=1e-11)
    end = path.y[:36, -1].reshape(12, 3)
    np.testing.assert_allclose(stiefel.retract_exponential(point, tangent), end, atol=1e-7)
