"""The format in which a circuit's metadata records its setting."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..support.checks import Array
from ..support.notices import Notice
from .bases import Bases, GeneralBases, ProductBases, join_bases
from .states import GeneralStates, ProductStates, States, join_states

# The key of a circuit's metadata under which all that we record stands, and its format's version.
METADATA_KEY = "lowrank_qpt"
METADATA_VERSION = 3

SETTING_ROLE, CALIBRATION_ROLE, CHOI_ROLE = "setting", "calibration", "choi_state"
# Where a circuit lists the classical bits that hold the outcome of an instrument.
RECORDED_KEY = "recorded_clbits"
# The label of the process under test.
GATE = "gate"


def recorded_settings(records: list[Mapping[str, Any]]) -> tuple[States, Bases]:
    """Return the states and bases that the metadata of some circuits records."""
    preparations = [record["prepare"] for record in records]
    measurements = [record["measure"] for record in records]
    states: States
    bases: Bases
    if all(isinstance(entry, list) for entry in preparations):
        states = ProductStates.from_labels(preparations)
    else:
        states = join_states([_recorded_state(entry) for entry in preparations])
    if all(isinstance(entry, list) for entry in measurements):
        bases = ProductBases.from_labels(measurements)
    else:
        bases = join_bases([_recorded_basis(entry) for entry in measurements])
    return states, bases


def add_warning(record: dict[str, Any], warning: Notice) -> None:
    """Keep a warning about how a circuit ran in its metadata, and so with its counts."""
    record["warnings"] = [*record.get("warnings", ()), warning.record()]


def encode_complex(array: Any) -> list[Any]:
    """Return a complex array as nested lists that end in [real, imaginary]."""
    return list(np.stack([np.real(array), np.imag(array)], axis=-1).tolist())


def decode_complex(lists: list[Any]) -> Array:
    """Return the array that `encode_complex` was given."""
    return np.array(lists, dtype=float).view(complex)[..., 0]


def _recorded_state(entry: Any) -> States:
    if isinstance(entry, list):
        return ProductStates.from_labels([entry])
    if "product" in entry:
        return ProductStates(decode_complex(entry["product"])[None])
    return GeneralStates(decode_complex(entry["whole"])[None, None])


def _recorded_basis(entry: Any) -> Bases:
    if isinstance(entry, list):
        return ProductBases.from_labels([entry])
    if "product" in entry:
        return ProductBases(decode_complex(entry["product"])[None])
    return GeneralBases(decode_complex(entry["whole"])[None])
