"""The code in the README, the docs and the notebooks runs, and so do the benchmarks."""

import importlib
import re
from pathlib import Path

import joblib
import nbformat
import pytest
from nbclient import NotebookClient

from benchmarks.__main__ import MODULES, NAMES

ROOT = Path(__file__).parent.parent
CODE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    path
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    if CODE.search(path.read_text(encoding="utf-8"))
]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in CODE.findall(page.read_text(encoding="utf-8")):
        exec(compile(block, str(page), "exec"), namespace)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_a_notebook_runs_and_draws(path, tmp_path):
    assert path.stat().st_size < 250_000
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any(kind.startswith("image/") for output in outputs for kind in output.get("data", {}))


@pytest.mark.parametrize("name", NAMES)
def test_a_benchmark_runs_in_quick_mode(name):
    with joblib.parallel_config("sequential"):  # Workers take longer to start than these to run.
        tables = list(importlib.import_module(MODULES[name]).run(quick=True))
    assert tables
    assert all(table.rows and table.markdown() for table in tables)


def test_the_api_reference_lists_every_public_name():
    import qiskit_lowrank_qpt

    listed = set(
        re.findall(r"^::: qiskit_lowrank_qpt\.(\w+)", (ROOT / "docs/api.md").read_text(), re.M)
    )
    assert set(qiskit_lowrank_qpt.__all__) <= listed


def test_the_docs_list_every_warning_code():
    source = " ".join(p.read_text() for p in (ROOT / "qiskit_lowrank_qpt").rglob("*.py"))
    used = set(re.findall(r'(?:Notice|_warn)\(\s*"([a-z-]+)"', source))
    assert len(used) > 40
    assert used <= set(re.findall(r"`([a-z-]+)`", (ROOT / "docs/warnings.md").read_text()))
