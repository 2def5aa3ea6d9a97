"""The qubits, labels and outcomes of a table, in Qiskit's order."""

import re
from collections import Counter
from functools import cached_property

import numpy as np

from ...operators.instrument import require_instrument_size
from ...operators.linalg import bit_reversal
from ...support.checks import Array
from ..source import require_qubits
from .cells import Cells
from .headers import COUNTS, LOSS_NAMES, MEASUREMENT, OUTCOME, PREPARATION, RECORDED
from .options import BIT_ORDERS, Q0_LEFT
from .spellings import (
    BASIS,
    LEAKED,
    bare,
    is_hexadecimal,
    label_parser,
    outcome_parser,
    split_labels,
)
from .table import Table


class TableSettings:
    """What each row prepared and measured.

    Attributes:
        preparations: Indices (rows, qubits) into ``PREPARATION_LABELS``.
        bases: Indices (rows, qubits) into ``MEASUREMENT_LABELS``.
        flips: For each row, the outcome that its projectors stand for. It is 0 for plain bases.
        names_projector: For each row, whether its labels are all projectors.
    """

    def __init__(self, table: Table, bit_order: str | None) -> None:
        self._table, self._source = table, table.sheet.source
        self._bit_order = self._agreed(bit_order)
        require_qubits(self._source, self.num_qubits)
        self.preparations = self._labels(PREPARATION)
        measured = self._labels(MEASUREMENT)
        self.bases = measured % BASIS // 2
        self.flips = (measured % 2) @ (1 << np.arange(self.num_qubits))
        self.names_projector = (measured < BASIS).all(axis=1)

    @cached_property
    def num_qubits(self) -> int:
        """The number of qubits, from the headers or else from the labels."""
        groups = self._table.groups
        roles = [role for role in (PREPARATION, MEASUREMENT, OUTCOME) if role in groups]
        qubits = {role: groups[role].indices for role in roles if groups[role].indices}
        if len(set(map(tuple, qubits.values()))) > 1:
            listed = "; ".join(f"{role} for {', '.join(found)}" for role, found in qubits.items())
            raise ValueError(
                f"{self._source} has columns for different qubits: {listed}. Add the missing ones."
            )
        if qubits:
            return len(next(iter(qubits.values())))
        for role in (PREPARATION, MEASUREMENT):
            # Labels that are all digits may have lost zeros, so they come last.
            cells = self._table.cells[role]
            sizes = cells.parse(lambda text: 0 if text.strip().isdigit() else _size(text)).ravel()
            if sizes.any():
                return Counter(sizes[sizes > 0].tolist()).most_common(1)[0][0]
        return max(1, *map(_size, self._table.cells[PREPARATION].distinct()))

    def row_outcomes(self) -> Array:
        """Return the outcome (rows,) in each row of a long table."""
        cells = self._table.cells[OUTCOME]
        if self._table.groups[OUTCOME].indices:
            bits = cells.parse(outcome_parser(list(cells.distinct()), 1))
            return np.where(
                (bits == LEAKED).any(axis=1), LEAKED, bits @ (1 << np.arange(self.num_qubits))
            )
        return self._outcomes(cells)[:, 0]

    def column_outcomes(self) -> Array:
        """Return the outcome (columns,) in each header of a wide table."""
        indices, names = self._table.groups[COUNTS].indices, self._table.cells[COUNTS].names
        codes = np.arange(len(indices))[None]
        outcomes = self._outcomes(
            Cells(self._source, "the", np.array(["header"]), names, indices, codes)
        )[0]
        kept = outcomes[outcomes != LEAKED]
        if len(set(kept)) < len(kept) and not self._table.sheet.from_json:
            raise ValueError(f"{self._source} has two columns for one outcome. Remove one.")
        return outcomes

    def recorded(self) -> tuple[Array, int]:
        """Return the mid-circuit outcome (rows,) in each row, and how many bits it has."""
        if (cells := self._table.cells.get(RECORDED)) is None:
            return np.zeros(len(self.flips), int), 0
        texts, per_bit = list(cells.distinct()), self._table.groups[RECORDED].indices
        width = 1 if per_bit else _recorded_width(texts)
        require_instrument_size(self.num_qubits, len(per_bit) or width)
        outcomes = cells.parse(outcome_parser(texts, width))
        if (leaked := np.argwhere(outcomes == LEAKED)).size:
            fault = "is no outcome of 0 or 1. An instrument has no leaked shots: remove those rows."
            raise cells.error(*leaked[0], fault)  # type: ignore[call-arg]
        if per_bit:
            return outcomes @ (1 << np.arange(len(per_bit))), len(per_bit)
        numbered = any(is_hexadecimal(text) or bare(text).strip("01+-b") for text in texts)
        if width > 1 and not numbered and self._starts_with_qubit_0(width):
            outcomes = bit_reversal(width)[outcomes]
        return outcomes[:, 0], width

    def written(self, outcome: int) -> str:
        """Return an outcome as this table would write it."""
        return f"{outcome:0{self.num_qubits}b}"[:: -1 if self._bit_order == Q0_LEFT else 1]

    def _labels(self, role: str) -> Array:
        cells, per_qubit = self._table.cells[role], self._table.groups[role].indices
        width = 1 if per_qubit else self.num_qubits
        parser = label_parser(list(cells.distinct()), width, measured=role == MEASUREMENT)
        labels = cells.parse(parser, np.int8).reshape(-1, self.num_qubits)
        return labels if per_qubit or self._starts_with_qubit_0() else labels[:, ::-1]

    def _outcomes(self, cells: Cells) -> Array:
        texts = list(cells.distinct())
        numbers = cells.parse(outcome_parser(texts, self.num_qubits))
        if self.num_qubits > 1 and self._bit_order == Q0_LEFT and any(map(is_hexadecimal, texts)):
            raise ValueError(
                f"{self._source} has hexadecimal outcomes, whose lowest bit is qubit 0, but the "
                "bit order is given as q0-left. Use q0-right, or write the outcomes as bits."
            )
        outcomes = [text for text in texts if bare(text) not in LOSS_NAMES.split()]
        if all(map(is_hexadecimal, outcomes)) or not self._starts_with_qubit_0():
            return numbers
        return np.where(numbers == LEAKED, LEAKED, bit_reversal(self.num_qubits)[numbers])

    def _starts_with_qubit_0(self, width: int | None = None) -> bool:
        if self._bit_order is None and (width or self.num_qubits) > 1:
            raise ValueError(
                f"{self._source} does not state its bit order, and the wrong one would silently "
                "give another process. If qubit 0 is the leftmost character of outcomes and "
                "combined labels, pass bit_order='q0-left' (--bit-order q0-left). If it is the "
                "rightmost, as in Qiskit, pass 'q0-right'. Or add a column bit_order to the file."
            )
        return self._bit_order == Q0_LEFT

    def _agreed(self, given: str | None) -> str | None:
        stated = sorted(self._table.bit_orders)
        usable = [order for order in stated if order in BIT_ORDERS]
        if len(usable) > 1 or (usable != stated and given is None and self.num_qubits > 1):
            raise ValueError(
                f"{self._source} states its bit order as {' and '.join(stated)}. It must be "
                "either q0-left or q0-right throughout."
            )
        if usable and given not in (None, *usable) and self.num_qubits > 1:
            raise ValueError(
                f"{self._source} states the bit order {usable[0]}, but {given} was asked for. "
                "Leave bit_order (--bit-order) out, or correct the file."
            )
        return usable[0] if usable else given


def _recorded_width(texts: list[str]) -> int:
    """Return the bits of the longest outcome, or of the largest where they are numbers."""
    words = [bare(text).removeprefix("0b") for text in texts]
    if "-1" in words:
        return 1
    if all(re.fullmatch("0x[0-9a-f]{1,8}", word) for word in words):
        return max(max(int(word, 16) for word in words).bit_length(), 1)
    if all(re.fullmatch("[0-7]", word) for word in words) and "3" in words:
        return int(max(words)).bit_length()
    return max((len(word) for word in words if not word.strip("01+-")), default=1) or 1


def _size(text: str) -> int:
    return len(split_labels(text) or ())
