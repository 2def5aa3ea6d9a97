"""Our own format: versioned JSON with a checksum, and no pickle."""

import hashlib
import json
from typing import Any

from ..support.version import __version__
from .archive_values import UnknownTypeError, decode, encode
from .atomic import write_atomically
from .json_text import is_json, parse_json
from .source import FilePath, decodings, read_bytes, require_size

# Each version only adds types and fields, so earlier files are read in the same way.
FORMAT, FORMAT_VERSION = "qiskit-lowrank-qpt", 3


def save(obj: Any, path: FilePath) -> None:
    """Write data, a channel, a readout model or a result, or a list or dictionary of them.

    A result keeps its data, target, readout model, method, seed and package version. An existing
    file is replaced in one step, so that a failure leaves it as it was.
    """
    content = encode(obj, "obj")
    document = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "sha256": _checksum(content),
        "content": content,
    }
    packed = json.dumps(document, allow_nan=False).encode() + b"\n"
    # A file that `load` would refuse must not pass for a backup.
    require_size("obj", len(packed))
    write_atomically(path, packed)


def load(path: FilePath) -> Any:
    """Return what `save` wrote. Nothing in the file is imported or executed."""
    text = next(decodings(path, read_bytes(path)))
    if not is_json(text) or not is_archive(document := parse_json(path, text)):
        raise ValueError(f"{path} was not written by save. For counts, use read_counts.")
    return unpack(path, document)


def is_archive(document: Any) -> bool:
    """Return whether parsed JSON is in our format."""
    return isinstance(document, dict) and document.get("format") == FORMAT


def unpack(path: FilePath, document: dict[str, Any]) -> Any:
    """Return the content of a document in our format."""
    version, writer = document.get("format_version"), document.get("package_version")
    upgrade = f"It was written by qiskit-lowrank-qpt {writer}, and this is {__version__}. Upgrade."
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ValueError(f"{path} has the newer format version {version}. {upgrade}")
    try:
        if version not in range(1, FORMAT_VERSION + 1):
            raise ValueError(f"its format version is {version!r}")
        if document["sha256"] != _checksum(document["content"]):
            raise ValueError("its checksum does not match")
        return decode(document["content"])
    except UnknownTypeError as error:
        raise ValueError(f"{path} holds {error}, which may be newer. {upgrade}") from None
    except Exception as error:  # A constructor may fail in any way on fields that it never wrote.
        raise ValueError(f"{path} is damaged or was edited ({error}). Restore a copy.") from None


def _checksum(content: Any) -> str:
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()
