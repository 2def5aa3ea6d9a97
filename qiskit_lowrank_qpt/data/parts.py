"""A wide circuit that runs many small experiments, each of which keeps only its own counts."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .counts import outcome_index
from .metadata import METADATA_KEY

# Under this key, a circuit's record lists those of its parts, each with its own ``clbits``.
PARTS = "parts"


def has_parts(metadata: Mapping[str, Any] | None) -> bool:
    """Return whether a circuit with this metadata is to be split."""
    return PARTS in (metadata or {}).get(METADATA_KEY, ())


def part_metadata(metadata: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the metadata that each part would have as a circuit of its own."""
    shared = {name: value for name, value in metadata[METADATA_KEY].items() if name != PARTS}
    return [
        {METADATA_KEY: {**shared, **part, "clbits": list(range(len(part["clbits"])))}}
        for part in metadata[METADATA_KEY][PARTS]
    ]


def split(
    metadata: Mapping[str, Any], counts: Mapping[Any, Any]
) -> Iterator[tuple[dict[str, Any], dict[str, int]]]:
    """Yield the metadata and the marginal counts of each part."""
    clbits = [part["clbits"] for part in metadata[METADATA_KEY][PARTS]]
    outcomes = list(map(outcome_index, counts))
    size = max(max(outcomes).bit_length(), max(map(max, clbits))) // 8 + 1
    packed = np.frombuffer(b"".join(one.to_bytes(size, "little") for one in outcomes), np.uint8)
    bits = np.unpackbits(packed.reshape(-1, size), axis=1, bitorder="little")
    weights = np.fromiter(counts.values(), float)
    for own, places in zip(part_metadata(metadata), clbits, strict=True):
        totals = np.bincount(bits[:, places] @ (1 << np.arange(len(places))), weights)
        yield own, {hex(outcome): int(total) for outcome, total in enumerate(totals) if total}
