"""The counts of a compilation run, as rows about the circuit that really ran."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..data.bases import GeneralBases, ProductBases
from ..data.metadata import METADATA_KEY, SETTING_ROLE
from ..data.process_data import ProcessData
from ..data.readout import ReadoutModel
from ..data.records import Record, Records, as_process_data, is_ours, positions
from ..data.states import GeneralStates, ProductStates
from .circuits import COMPILATION_KEY, INVERSE_ROLE
from .steps import Round


class CompilationRows:
    """The rows in ``records``, without their ancillas.

    Attributes:
        inverse: Whether the circuit that ran is the inverse of the process.
        readout: The readout of the qubits of the process.
        circuits: For each row, the position in ``ExperimentData.data()`` of its circuit.
    """

    def __init__(self, records: Records, readout: ReadoutModel | None) -> None:
        self.inverse = INVERSE_ROLE in records.roles
        if self.inverse and SETTING_ROLE in records.roles:
            raise ValueError(
                "The data mixes runs of the process and of its inverse. Analyse each on its own."
            )
        self._records = records.with_role(INVERSE_ROLE if self.inverse else SETTING_ROLE)
        self._ours = [record for record in self._records if COMPILATION_KEY in record.metadata]
        self._num_qubits = _marks(self._ours[0])["num_qubits"]
        self.readout, self.circuits = readout, positions(self._records)
        if readout is not None and self.inverse and readout.num_qubits > self._num_qubits:
            readout.require_local("A run with ancillas")
            kept = slice(self._num_qubits)
            shots = None if readout.shots is None else readout.shots[kept]
            self.readout = ReadoutModel(readout.matrices[kept], shots).with_warnings(
                readout.warnings
            )

    def everything(self) -> ProcessData:
        """Return all rows."""
        return self._data(self._records)

    def checks(self) -> ProcessData | None:
        """Return the Pauli settings that follow the training, if any have run."""
        checks = [record for record in self._ours if "round" not in _marks(record)]
        return self._data(checks) if checks else None

    def round(self, number: int) -> Round | None:
        """Return the round ``number``, if one try at it returned all of its counts."""
        tries = defaultdict(list)
        for record in self._ours:
            if _marks(record).get("round") == number:
                tries[record.metadata["run"]].append(record)
        for records in tries.values():
            if len(records) == _marks(records[0])["size"]:
                marks = np.array([(row["probe"], row["shift"]) for row in map(_marks, records)])
                return Round(self._data(records), self.readout, *marks.T)
        return None

    def _data(self, records: list[Record]) -> ProcessData:
        """Trace the ancillas out. They are the high bits, and no gate follows their preparation."""
        data, size, dim = as_process_data(records), self._num_qubits, 2**self._num_qubits
        if data.dim == dim:
            return data
        states, bases = data.states, data.bases
        return ProcessData(
            ProductStates(states.kets[:, :size].copy())
            if isinstance(states, ProductStates)
            else GeneralStates(states.factors.reshape(len(data), -1, dim)),
            ProductBases(bases.rotations[:, :size].copy())
            if isinstance(bases, ProductBases)
            else GeneralBases(bases.matrices[:, :dim, :dim].copy()),
            data.counts.reshape(len(data), -1, dim).sum(axis=1),
        )


def has_rows(results: Sequence[Mapping[str, Any]]) -> bool:
    """Return whether any of ``results`` comes from a compilation run."""
    return any(is_ours(one) and COMPILATION_KEY in one["metadata"][METADATA_KEY] for one in results)


def _marks(record: Record) -> dict[str, int]:
    return dict(record.metadata[COMPILATION_KEY])
