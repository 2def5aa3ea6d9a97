"""Remake the output and the figures that the README and the job pages show.

python -m benchmarks.manual
"""

import contextlib
import io
import logging
import re
import shutil
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
# A block of code, and the block of output that may follow it at once.
BLOCKS = re.compile(
    r"^```python\n(?P<code>.*?)^```\n(?:\n```text\n(?P<output>.*?)^```\n)?",
    re.MULTILINE | re.DOTALL,
)


def with_outputs(text):
    """Run the code of a page in the current folder, and return the page with what it printed."""
    namespace = {"__name__": "__main__"}

    def rerun(block):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(block["code"], namespace)
        shown = f"\n```text\n{printed.getvalue()}```\n" if printed.getvalue() else ""
        return f"```python\n{block['code']}```\n{shown}"

    return BLOCKS.sub(rerun, text)


def main():
    logging.getLogger("qiskit_lowrank_qpt").setLevel(logging.ERROR)
    for page in [ROOT / "README.md", *sorted((ROOT / "docs" / "jobs").glob("*.md"))]:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page.write_text(with_outputs(page.read_text(encoding="utf-8")), encoding="utf-8")
            for figure in Path().glob("*.png"):
                shutil.copy(figure, ROOT / "docs" / "plots" / f"job-{figure.name}")
        print(f"Remade {page.relative_to(ROOT)}")


if __name__ == "__main__":
    main()
