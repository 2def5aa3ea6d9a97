"""Set up a virtual environment if needed, then run the demo or the tests.

python3 start.py demo [options of lowrank-qpt demo]
python3 start.py test [options of pytest]

The environment is ``.venv`` beside this file, or the folder that LOWRANK_QPT_VENV names.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = Path(os.environ.get("LOWRANK_QPT_VENV") or ROOT / ".venv").resolve()
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
TASKS = {
    "demo": (".", ["lowrank-qpt", "demo"]),
    "test": (".[dev]", ["pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=worksteal"]),
}


def install(requirement: str) -> None:
    """Install the project, unless this version of its requirements is there already."""
    if not list(PROGRAMS.glob("pip*")):
        print(f"Making {ENVIRONMENT}", file=sys.stderr)
        # As `python -m venv` does. A copy of a Python from uv or mise cannot find its library.
        venv.create(ENVIRONMENT, symlinks=os.name != "nt", with_pip=True)
    content = (ROOT / "pyproject.toml").read_bytes() + f"{ROOT} {requirement}".encode()
    stamp = ENVIRONMENT / f"installed-{hashlib.sha256(content).hexdigest()[:16]}"
    if not stamp.exists():
        print("Installing qiskit-lowrank-qpt. This takes a few minutes, once.", file=sys.stderr)
        command = [str(PROGRAMS / "python"), "-m", "pip", "install", "--quiet", "--editable"]
        if subprocess.call([*command, requirement], cwd=ROOT, stdout=sys.stderr):
            sys.exit("The installation failed. Correct the error above, and run this again.")
        stamp.touch()


def main() -> int:
    """Run the task that the first argument names."""
    if sys.version_info < (3, 11):  # noqa: UP036  (this file must explain itself to older ones)
        sys.exit("qiskit-lowrank-qpt needs Python 3.11 or newer.")
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(__doc__)
    requirement, (program, *arguments) = TASKS[sys.argv[1]]
    install(requirement)
    folder = ROOT if sys.argv[1] == "test" else None
    return subprocess.call([str(PROGRAMS / program), *arguments, *sys.argv[2:]], cwd=folder)


if __name__ == "__main__":
    sys.exit(main())
