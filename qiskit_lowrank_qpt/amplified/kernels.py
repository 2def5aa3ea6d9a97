"""The compiled loops that run `Programs`: states forwards, and slopes backwards.

Each takes a ``table`` (labels, D, D) of transfer matrices, the three arrays of the programs, and
the ``rows`` to run. The noisy gates lead the table.
"""

import numpy as np

from ..support.checks import Array
from ..support.lanes import compiled


@compiled
def _matrix(table: Array, formed: Array, name: int) -> Array:
    return table[name] if name < len(table) else formed[name - len(table)]


@compiled
def _form(table: Array, products: Array, formed: Array) -> None:
    for at in range(len(products)):
        earlier = _matrix(table, formed, products[at, 0])
        np.dot(_matrix(table, formed, products[at, 1]), earlier, formed[at])


@compiled
def _most(edges: Array, column: int) -> int:
    """Return the most products (column 0) or factors (column 1) of any sequence."""
    most = 0
    for row in range(len(edges) - 1):
        most = max(most, edges[row + 1, column] - edges[row, column])
    return most


@compiled
def _add(part: Array, total: Array) -> None:
    flat, sums = part.reshape(part.size), total.reshape(total.size)
    for at in range(len(flat)):
        sums[at] += flat[at]


@compiled
def _copy(source: Array, goal: Array) -> None:
    flat, copied = source.reshape(source.size), goal.reshape(goal.size)
    for at in range(len(flat)):
        copied[at] = flat[at]


@compiled
def _follow(table: Array, formed: Array, factors: Array, start: Array, path: Array) -> None:
    """Write the state before each factor, and the last one, into ``path``."""
    _copy(start, path[0])
    for at in range(len(factors)):
        np.dot(_matrix(table, formed, factors[at]), path[at], path[at + 1])


@compiled
def final_states(
    table: Array, products: Array, factors: Array, edges: Array, rows: Array, starts: Array
) -> Array:
    """Return the states (rows, D) in which the ``starts`` (rows, D) end."""
    size = table.shape[1]
    formed = np.empty((_most(edges, 0), size, size))
    path, finals = np.empty((_most(edges, 1) + 1, size)), np.empty((len(rows), size))
    for at, row in enumerate(rows):
        own = factors[edges[row, 1] : edges[row + 1, 1]]
        _form(table, products[edges[row, 0] : edges[row + 1, 0]], formed)
        _follow(table, formed, own, starts[at], path)
        _copy(path[len(own)], finals[at])
    return finals


@compiled
def _slot(name: int, num_gates: int, num_labels: int) -> int:
    """Return where the slope in a matrix is kept, or -1 for an exact gate, which has none."""
    if name >= num_labels:
        return name - num_labels + num_gates
    return name if name < num_gates else -1


@compiled
def _add_outer(covectors: Array, state: Array, slope: Array) -> None:
    for left in range(len(state)):
        for which in range(len(covectors)):
            weight, line = covectors[which, left], slope[left, which]
            for right in range(len(state)):
                line[right] += weight * state[right]


@compiled
def _back_along_factors(
    table: Array,
    formed: Array,
    factors: Array,
    path: Array,
    covectors: Array,
    slopes: Array,
    num_gates: int,
) -> None:
    """Move the ``covectors`` to the start, and add the slope in each factor on the way."""
    moved = np.empty(covectors.shape)
    for step in range(len(factors) - 1, -1, -1):
        slot = _slot(factors[step], num_gates, len(table))
        if slot >= 0:
            _add_outer(covectors, path[step], slopes[slot])
        np.dot(covectors, _matrix(table, formed, factors[step]), moved)
        _copy(moved, covectors)


@compiled
def _back_along_products(
    table: Array, formed: Array, products: Array, slopes: Array, num_gates: int
) -> None:
    """Hand the slope in each product down to its two matrices."""
    size, many = slopes.shape[1], slopes.shape[2]
    wide, tall = np.empty((size, many * size)), np.empty((size * many, size))
    for step in range(len(products) - 1, -1, -1):
        earlier, later = products[step, 0], products[step, 1]
        slope = slopes[num_gates + step]
        slot = _slot(earlier, num_gates, len(table))
        if slot >= 0:
            np.dot(_matrix(table, formed, later).T, slope.reshape(size, many * size), wide)
            _add(wide, slopes[slot])
        slot = _slot(later, num_gates, len(table))
        if slot >= 0:
            np.dot(slope.reshape(size * many, size), _matrix(table, formed, earlier).T, tall)
            _add(tall, slopes[slot])


@compiled
def slopes_of_sequences(
    table: Array,
    products: Array,
    factors: Array,
    edges: Array,
    rows: Array,
    starts: Array,
    covectors: Array,
    num_gates: int,
) -> tuple[Array, Array]:
    """Return the final states, and the slopes of their products with ``covectors`` (rows, m, D).

    The slopes in the gates have the shape (gates, rows, m, D, D). Those in the starts overwrite
    the covectors.
    """
    size, many = table.shape[1], covectors.shape[1]
    formed = np.empty((_most(edges, 0), size, size))
    path, finals = np.empty((_most(edges, 1) + 1, size)), np.empty((len(rows), size))
    found = np.empty((num_gates, len(rows), many, size, size))
    # With the covectors in the middle, either side of all m slopes takes one matrix product.
    slopes = np.empty((num_gates + len(formed), size, many, size))
    for at, row in enumerate(rows):
        pairs = products[edges[row, 0] : edges[row + 1, 0]]
        own = factors[edges[row, 1] : edges[row + 1, 1]]
        _form(table, pairs, formed)
        _follow(table, formed, own, starts[at], path)
        _copy(path[len(own)], finals[at])
        slopes[: num_gates + len(pairs)] = 0.0
        _back_along_factors(table, formed, own, path, covectors[at], slopes, num_gates)
        _back_along_products(table, formed, pairs, slopes, num_gates)
        for gate in range(num_gates):
            for which in range(many):
                for left in range(size):
                    _copy(slopes[gate, left, which], found[gate, at, which, left])
    return finals, found


@compiled
def frame_sums(
    table: Array, products: Array, factors: Array, edges: Array, directions: Array
) -> Array:
    """Return sum_t v_t R_t (sequences, m, D), where R_t is the product up to and with step t.

    The v_t are the ``directions`` (labels, m, D) of each step's label.
    """
    size, many = table.shape[1], directions.shape[1]
    formed = np.empty((_most(edges, 0), size, size))
    own_sums, formed_sums = np.empty(directions.shape), np.empty((len(formed), many, size))
    for label in range(len(table)):
        np.dot(directions[label], table[label], own_sums[label])
    sums, moved = np.zeros((len(edges) - 1, many, size)), np.empty((many, size))
    for row in range(len(sums)):
        pairs = products[edges[row, 0] : edges[row + 1, 0]]
        _form(table, pairs, formed)
        for at in range(len(pairs)):
            later = _matrix(own_sums, formed_sums, pairs[at, 1])
            np.dot(later, _matrix(table, formed, pairs[at, 0]), formed_sums[at])
            _add(_matrix(own_sums, formed_sums, pairs[at, 0]), formed_sums[at])
        for step in range(edges[row + 1, 1] - 1, edges[row, 1] - 1, -1):
            np.dot(sums[row], _matrix(table, formed, factors[step]), moved)
            _add(_matrix(own_sums, formed_sums, factors[step]), moved)
            _copy(moved, sums[row])
    return sums
