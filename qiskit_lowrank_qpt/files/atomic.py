"""Writing a file so that it is either whole or as it was."""

import os
import shutil
import uuid
from pathlib import Path


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Write ``content`` to ``path``. If that fails, any earlier file is left untouched."""
    given = Path(path)
    if given.exists() and not given.is_file():
        # A device or a pipe must not be replaced, and a folder gives the usual error.
        given.write_bytes(content)
        return
    destination = given.resolve()
    scratch = destination.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(scratch, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if destination.exists():
            shutil.copymode(destination, scratch)
        os.replace(scratch, destination)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(given)) from None
    finally:
        scratch.unlink(missing_ok=True)
