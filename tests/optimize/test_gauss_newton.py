import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import least_squares, nnls

from qiskit_lowrank_qpt.optimize.cone import Cone, orthant
from qiskit_lowrank_qpt.optimize.gauss_newton import Objective, posterior_root


def descend(objective, quadratic, start):
    steps = [objective.step(start, quadratic(start), 1e-9)]
    while 1e-9 < steps[-1].left < np.inf and len(steps) < 200:
        point, _, _, damping = steps[-1]
        steps.append(objective.step(point, quadratic(point), 1e-9, damping))
    return steps


def test_it_finds_what_scipy_finds():
    times, widths = np.linspace(0, 3, 30), np.array([2.0, 0.05])
    seen = 50 * 1.3 * np.exp(-0.7 * times) + np.random.default_rng(1).normal(size=30)

    def residuals(point):
        return seen - 50 * point[0] * np.exp(-point[1] * times)

    def quadratic(point):
        jacobian = 50 * np.exp(-point[1] * times) * np.stack([times**0, -point[0] * times])
        return jacobian @ jacobian.T, jacobian @ residuals(point)

    def loss(point):
        return np.sum(residuals(point) ** 2)

    found = descend(Objective(loss, widths), quadratic, np.ones(2))[-1]
    expected = least_squares(lambda point: np.r_[residuals(point), point / widths], np.ones(2)).x
    assert found.left < 1e-9
    assert np.allclose(found.point, expected, atol=1e-4)


def test_no_step_raises_the_objective_in_a_bent_valley():
    def residuals(point):
        return np.array([100 * (point[0] ** 2 - point[1]), 1 - point[0]])

    def quadratic(point):
        jacobian = np.array([[-200 * point[0], 100], [1, 0]])
        return jacobian.T @ jacobian, jacobian.T @ residuals(point)

    objective = Objective(lambda point: np.sum(residuals(point) ** 2), np.full(2, 100.0))
    steps = descend(objective, quadratic, np.array([-1.2, 1.0]))
    assert all(np.diff([step.value for step in steps]) <= 0)
    assert steps[-1].point == pytest.approx([1, 1], abs=1e-3)


def test_a_stall_is_no_convergence():
    """The linear model points uphill, so no step can keep its promise."""
    objective, start = Objective(lambda point: float(point @ point), np.full(1, 10.0)), np.ones(1)
    step = objective.step(start, (np.eye(1), 5 * start), 1e-3)
    assert (step.point, step.left) == (start, np.inf)


def test_steps_stay_within_the_orthant_and_find_its_best_point():
    rng = np.random.default_rng(1)
    matrix = rng.normal(size=(12, 6))
    seen = matrix @ [1, -2, 1, -1, 2, 1]

    def quadratic(point):
        return matrix.T @ matrix, matrix.T @ (seen - matrix @ point)

    def loss(point):
        return np.sum((seen - matrix @ point) ** 2)

    objective = Objective(loss, np.full(6, 1e4), orthant(np.ones(6, bool)))
    steps = descend(objective, quadratic, np.ones(6))
    assert min(step.point.min() for step in steps) >= 0
    assert steps[-1].point == pytest.approx(nnls(matrix, seen)[0], abs=1e-4)


def test_the_likeliest_positive_matrix_is_that_of_cvxpy():
    slopes = np.random.default_rng(1).normal(size=(6, 3))
    root, mean = posterior_root(slopes.T @ slopes, np.ones(3)), np.array([1.0, 6.0, -4.0])

    def cuts(point):
        values, vectors = np.linalg.eigh([point[:2], point[1:]])
        first, second = vectors[:, values < 0]
        return np.column_stack([first**2, 2 * first * second, second**2])

    def mended(point):
        return point - min(np.linalg.eigvalsh([point[:2], point[1:]])[0], 0) * np.array([1, 0, 1])

    matrix = cp.Variable((2, 2), PSD=True)
    point = cp.hstack([matrix[0, 0], matrix[0, 1], matrix[1, 1]])
    cp.Problem(cp.Minimize(cp.sum_squares(np.linalg.inv(root) @ (point - mean)))).solve()
    cone, found = Cone(cuts, mended), np.zeros(3)
    for _ in range(6):  # Each call may leave a small share of its gain to the next.
        found = cone.nearest(mean, root, found, 1e-6)
    assert np.linalg.eigvalsh([found[:2], found[1:]])[0] > -1e-12
    assert np.linalg.norm(np.linalg.solve(root, found - point.value)) < 0.02
