"""Finding the rows that need no entangling gate, among others that do."""

from dataclasses import replace

import numpy as np

from ..operators.linalg import dagger
from ..support.checks import Array
from .bases import ProductBases, as_bases
from .process_data import ProcessData
from .states import ProductStates, product_kets


def is_product(data: ProcessData) -> Array:
    """Return a mask of the rows whose state and basis are both products over the qubits."""
    rows = [data] if _has_products(data) else [as_products(data[row]) for row in range(len(data))]
    return np.broadcast_to(list(map(_has_products, rows)), len(data))


def as_products(data: ProcessData) -> ProcessData:
    """Return ``data`` with product states and bases, if it has only lost them in a merge."""
    if _has_products(data) or (factors := data.states.factors)[:, 1:].any():
        return data
    if (kets := product_kets(factors[:, 0])) is None:
        return data
    bases = as_bases(dagger(data.bases.matrices))
    return replace(data, states=ProductStates(kets), bases=bases).with_warnings(data.warnings)


def _has_products(data: ProcessData) -> bool:
    return isinstance(data.states, ProductStates) and isinstance(data.bases, ProductBases)
