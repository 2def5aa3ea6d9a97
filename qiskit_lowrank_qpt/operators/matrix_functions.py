"""Derivatives of matrix powers and exponentials.

Each maps changes (..., n, n) of a matrix to those of the result. With the matrix transposed, it
maps slopes in the result back to slopes in the matrix.
"""

import math

import numpy as np

from ..support.checks import Array

# For each precision, a degree of Taylor's series that is a multiple of three, and the norm up to
# which that gives the derivative to about its rounding.
_SERIES = {np.dtype(np.float32): (9, 1.0), np.dtype(np.float64): (15, 0.55)}


def power_derivatives(base: Array, changes: Array, power: int) -> Array:
    """Return the derivatives of a matrix power, given the ``changes`` of its base."""
    whole, total = base, changes * bool(power)
    for bit in bin(power)[3:]:
        whole, total = whole @ whole, total @ whole + whole @ total
        if bit == "1":
            whole, total = base @ whole, changes @ whole + base @ total
    return total


def exponential_derivatives(matrix: Array, changes: Array, tolerance: float = 0.0) -> Array:
    """Return the derivatives of exp(``matrix``), which is real, along its ``changes``.

    The matrix is halved until Taylor's series converges, and the series is summed in powers of the
    cube, which takes the fewest products. It ends early if that leaves a relative error below
    ``tolerance``.
    """
    degree, reach = _SERIES[matrix.dtype]
    square = matrix @ matrix
    cube = square @ matrix
    # These roots bound all higher powers, and lie far below the norm of the matrix itself.
    norm = max(np.linalg.norm(square, 1) ** (1 / 2), np.linalg.norm(cube, 1) ** (1 / 3))
    steps = 2 ** int(norm / reach).bit_length()
    shorter = range(3, degree, 3) if steps == 1 else ()
    degree = next((one for one in shorter if norm**one < tolerance * math.factorial(one)), degree)
    first, second, third = matrix / steps, square / steps**2, cube / steps**3
    by_first = changes / steps
    by_second = first @ by_first + by_first @ first
    by_third = second @ by_first + by_second @ first
    whole, total = third / math.factorial(degree), by_third / math.factorial(degree)
    for lowest in range(degree - 3, -1, -3):
        constant, linear, quadratic = (1 / math.factorial(lowest + one) for one in range(3))
        whole += linear * first + quadratic * second
        whole[np.diag_indices_from(whole)] += constant
        total += linear * by_first + quadratic * by_second
        if lowest:
            whole, total = third @ whole, by_third @ whole + third @ total
    return power_derivatives(whole, total, steps)
