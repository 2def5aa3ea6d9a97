"""Support for the JSON encoder of Qiskit Experiments, which needs no import of it."""

import dataclasses
from typing import Any, Self

from .checks import count_qubits
from .notices import notices
from .registry import Registered


class JsonFields(Registered):
    """Encodes a dataclass as its fields, which must be the arguments of its constructor."""

    def __json_encode__(self) -> dict[str, Any]:
        if not dataclasses.is_dataclass(self):
            return dict(vars(self))
        fields = {entry.name: getattr(self, entry.name) for entry in dataclasses.fields(self)}
        # JSON would write a warning as a plain string, without its code.
        for name in fields.keys() & {"warnings", "run_warnings"}:
            fields[name] = [warning.record() for warning in notices(fields[name])]
        return fields

    @classmethod
    def __json_decode__(cls, value: dict[str, Any]) -> Self:
        return cls(**value)


class Sized(JsonFields):
    """Data or a map of some dimension ``dim``."""

    @property
    def num_qubits(self) -> int | None:
        """The number of qubits, or None where d is not a power of two."""
        return count_qubits(self.dim)  # type: ignore[attr-defined]
