"""Run benchmarks by name, or all of them, and record their tables in the docs."""

import argparse
import importlib
import logging
import os
import platform
import re
import time
from importlib.metadata import version
from pathlib import Path

import joblib
import psutil

FOLDER = Path(__file__).parent
DOCS = FOLDER.parent / "docs"
MODULES = {
    path.stem.removeprefix("bench_"): f"benchmarks.{path.parent.name}.{path.stem}"
    for path in FOLDER.glob("*/bench_*.py")
}
NAMES = sorted(MODULES)
PACKAGES = ("qiskit", "qiskit-aer", "qiskit-experiments", "numpy", "scipy", "numba", "cvxpy")


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(NAMES)}; by default all")
    modes = parser.add_mutually_exclusive_group()
    modes.add_argument("--quick", action="store_true", help="tiny sizes, to check that they run")
    modes.add_argument("--record", action="store_true", help="rewrite their tables in the docs")
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"no benchmark is named {', '.join(unknown)}")
    logging.getLogger("qiskit_lowrank_qpt").setLevel(logging.ERROR)
    print(machine())
    for name in options.names or NAMES:
        started = time.perf_counter()
        tables = []
        for table in importlib.import_module(MODULES[name]).run(quick=options.quick):
            print(f"\n{table.markdown()}", flush=True)
            tables.append(table)
        seconds = time.perf_counter() - started
        print(f"\n{name}: {seconds:.0f} s", flush=True)
        if options.record:
            record(name, tables, seconds)


def machine():
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    packages = ", ".join(f"{package} {version(package)}" for package in PACKAGES)
    return (
        f"{named[1] if named else platform.machine()}, {joblib.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB; "
        f"Python {platform.python_version()}, {packages}."
    )


def record(name, tables, seconds):
    """Replace what stands between the benchmark's markers, on whichever page has them."""
    opening, closing = f"<!-- {name} -->", f"<!-- /{name} -->"
    pages = (page for page in DOCS.rglob("*.md") if opening in page.read_text(encoding="utf-8"))
    if (page := next(pages, None)) is None:
        raise SystemExit(f"No page of the docs has the markers {opening} and {closing}.")
    parts, plots = [], os.path.relpath(DOCS / "plots", page.parent)
    for number, table in enumerate(tables, 1):
        parts.append(table.markdown())
        if table.plot:
            draw(table, DOCS / "plots" / f"{name}-{number}.png")
            parts.append(f"![{table.title}]({plots}/{name}-{number}.png)")
    parts.append(f"`python -m benchmarks {name} --record` makes these in {seconds:.0f} s.")
    text = page.read_text(encoding="utf-8")
    before, after, body = text.split(opening)[0], text.split(closing)[1], "\n\n".join(parts)
    page.write_text(f"{before}{opening}\n{body}\n{closing}{after}", encoding="utf-8")


def draw(table, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 3.4), layout="constrained")
    axes = figure.subplots()
    axes.set_prop_cycle(
        color=["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"],
        marker=list("os^vDx"),
    )
    columns = dict(zip(table.columns, zip(*table.rows, strict=True), strict=True))
    for line in table.plot.lines:
        pairs = zip(columns[table.plot.x], columns[line], strict=True)
        axes.plot(*zip(*[pair for pair in pairs if pair[1] is not None], strict=True), label=line)
    axes.set(xlabel=table.plot.x, ylabel=table.plot.y_label)
    axes.set_xscale("log" if table.plot.log_x else "linear")
    axes.set_yscale("log" if table.plot.log_y else "linear")
    if table.plot.log_x:
        ticks = columns[table.plot.x][:: max(len(table.rows) // 3, 1)]
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.set_xticks([], minor=True)
    elif all(isinstance(tick, int) for tick in columns[table.plot.x]):
        axes.locator_params(axis="x", integer=True)
    figure.legend(loc="outside right upper", frameon=False)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main()
