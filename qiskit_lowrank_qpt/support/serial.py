"""Support for the JSON encoder of Qiskit Experiments, which needs no import of it."""

import dataclasses
from typing import Any, Self


class JsonFields:
    """Encodes a dataclass as its fields, which must be the arguments of its constructor."""

    def __json_encode__(self) -> dict[str, Any]:
        if not dataclasses.is_dataclass(self):
            return dict(vars(self))
        return {entry.name: getattr(self, entry.name) for entry in dataclasses.fields(self)}

    @classmethod
    def __json_decode__(cls, value: dict[str, Any]) -> Self:
        return cls(**value)
