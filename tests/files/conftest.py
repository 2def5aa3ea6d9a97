import pytest

from qiskit_lowrank_qpt import read_counts
from tests.files.samples import as_text


@pytest.fixture
def read(tmp_path):
    """Read rows, text or bytes from a file, in Qiskit's bit order unless another is given."""

    def read(content, **keywords):
        content = as_text(content) if isinstance(content, list) else content
        path = tmp_path / "counts.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_counts(path, **{"bit_order": "q0-right", **keywords})

    return read
