"""The bytes and the text of a file, within the limits on size."""

import codecs
import os
import re
from collections.abc import Iterator
from typing import TypeAlias

FilePath: TypeAlias = str | os.PathLike[str]

# The default design for 10 qubits fills about 100 MB.
MAX_FILE_BYTES = 10**9
# One Kraus operator of this many qubits takes 4 GB.
MAX_QUBITS = 14

# UTF-32 comes first, because its mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# How formats of arrays and objects begin, with a way to load each. None of them is ever opened.
_BINARY_FORMATS = {
    rb"\x80[\x02-\x05]": ("a Python pickle, which could run any code", "pickle, if you trust it"),
    rb"\x89HDF\r\n": ("an HDF5 file", "h5py"),
    rb"\x93NUMPY": ("a NumPy array", "numpy.load"),
    rb"PK\x03\x04.{26}[^\0]{1,200}?\.npy": ("an archive of NumPy arrays", "numpy.load"),
    rb"MATLAB \d\.\d MAT-file": ("a MATLAB file", "scipy.io.loadmat"),
    rb"PAR1\x15": ("a Parquet file", "pandas.read_parquet"),
    rb"SQLite format 3\0": ("an SQLite database", "sqlite3"),
    rb"\x1f\x8b\x08": ("compressed with gzip", "gzip"),
}
_PIECE_BYTES = 2**16
_SAMPLE_BYTES, _DETECTED_ENCODINGS = 100_000, 3


def read_bytes(path: FilePath) -> bytes:
    """Return the content of a file that is neither empty nor too large."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, not a {type(path).__name__}.")
    with open(path, "rb") as file:
        require_size(path, os.fstat(file.fileno()).st_size)
        # A pipe reports no size, so it is read in pieces.
        pieces, size = [], 0
        while piece := file.read(_PIECE_BYTES):
            pieces.append(piece)
            require_size(path, size := size + len(piece))
    if not size:
        raise ValueError(f"{path} is empty. Save or export it again.")
    return b"".join(pieces)


def require_size(path: FilePath, num_bytes: int) -> None:
    """Refuse content beyond `MAX_FILE_BYTES`."""
    if num_bytes > MAX_FILE_BYTES:
        size = min(num_bytes, 10**300) / 1e9
        raise ValueError(
            f"{path} takes {size:.3g} GB, and the limit is {MAX_FILE_BYTES / 1e9:g} GB. "
            "Split it into several files."
        )


def require_qubits(subject: FilePath, num_qubits: int) -> None:
    """Refuse more than `MAX_QUBITS`."""
    if num_qubits > MAX_QUBITS:
        raise ValueError(
            f"{subject} has {num_qubits} qubits, and the limit is {MAX_QUBITS}. Use fewer qubits."
        )


def refuse_binary(path: FilePath, content: bytes) -> None:
    """Refuse a binary format by its name."""
    for start, (name, reader) in _BINARY_FORMATS.items():
        if re.match(start, content, re.DOTALL):
            raise ValueError(
                f"{path} is {name}, and is not read. Leave the file as it is, and load it in "
                f"Python with {reader}. Then pass its arrays to ProcessData.from_labels or "
                "ProcessData.from_operators. write_counts makes a table of those."
            )


def decodings(path: FilePath, content: bytes, encoding: str | None = None) -> Iterator[str]:
    """Yield each text that ``content`` may stand for, the likeliest first.

    Unicode gives one text. A legacy code page is not marked, so the caller tries each text in turn.
    """
    refuse_binary(path, content)
    seen: set[int] = set()
    for candidate in [encoding] if encoding else _encodings(content):
        try:
            text = content.decode(candidate).lstrip("\ufeff")
        except UnicodeError:
            continue
        except LookupError:
            raise ValueError(f"encoding {candidate!r} is unknown. Try 'cp1252'.") from None
        if "\0" not in text and hash(text) not in seen:
            seen.add(hash(text))
            yield text
            if candidate == "utf-8":
                return
    if not seen:
        kind = f"text in the encoding {encoding}" if encoding else "text"
        raise ValueError(
            f"{path} is not {kind}, or is damaged. Keep it, and export a copy as CSV in UTF-8."
        )


def _encodings(content: bytes) -> Iterator[str]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            yield encoding
            return
    # In UTF-16, every second byte of plain letters and digits is zero.
    if 4 * (start := content[:200]).count(0) > len(start):
        yield "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
        return
    yield "utf-8"
    # Detection has little to go on in a table of digits, so the commonest code page comes first.
    yield "cp1252"
    from charset_normalizer import from_bytes

    yield from [match.encoding for match in from_bytes(content[:_SAMPLE_BYTES])][
        :_DETECTED_ENCODINGS
    ]
    yield "mac_roman"
