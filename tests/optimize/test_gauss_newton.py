import cvxpy as cp
import numpy as np
from scipy.optimize import least_squares

from qiskit_lowrank_qpt.optimize.gauss_newton import gauss_newton, nearest_in_cone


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

    found = gauss_newton(loss, quadratic, np.ones(2), widths, tolerance=1e-9, max_iterations=50)
    expected = least_squares(lambda point: np.r_[residuals(point), point / widths], np.ones(2)).x
    assert found.converged
    assert np.allclose(found.point, expected, atol=1e-4)


def test_the_likeliest_positive_matrix_is_that_of_cvxpy():
    rng = np.random.default_rng(1)
    root = rng.normal(size=(3, 3)) + 3 * np.eye(3)
    mean = np.array([1.0, 6.0, -4.0])

    def cuts(point):
        values, vectors = np.linalg.eigh([point[:2], point[1:]])
        first, second = vectors[:, values < 0]
        return np.column_stack([first**2, 2 * first * second, second**2])

    matrix = cp.Variable((2, 2), PSD=True)
    point = cp.hstack([matrix[0, 0], matrix[0, 1], matrix[1, 1]])
    cp.Problem(cp.Minimize(cp.sum_squares(np.linalg.inv(root) @ (point - mean)))).solve()
    distance = np.linalg.solve(root / 3, nearest_in_cone(mean, root / 3, cuts) - point.value)
    assert (
        np.linalg.norm(distance)
        < 0.5
        < np.linalg.norm(np.linalg.solve(root / 3, mean - point.value)) / 4
    )
