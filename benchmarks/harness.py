"""What every benchmark shares: tables, timing and peak memory."""

import multiprocessing
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import joblib
import numpy as np
import psutil


@dataclass
class Plot:
    """Draws the columns ``lines`` of a table against its column ``x``."""

    x: str
    lines: list
    y_label: str
    log_x: bool = False
    log_y: bool = True


@dataclass
class Table:
    """One result. ``method`` says in a sentence or two how it was measured."""

    title: str
    method: str
    columns: list
    rows: list = field(default_factory=list)
    plot: Plot | None = None

    def add(self, *row):
        if len(row) != len(self.columns):
            raise ValueError(f"{self.title}: {len(row)} values for {len(self.columns)} columns")
        self.rows.append(row)

    def markdown(self):
        cells = [self.columns, ["---"] * len(self.columns), *self.rows]
        lines = ["| " + " | ".join(map(_cell, row)) + " |" for row in cells]
        return "\n".join([f"### {self.title}", "", self.method, "", *lines])


def timed(function, *arguments, repeats=1, **keywords):
    """Return the result of a call and its seconds, the least of ``repeats`` tries."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = function(*arguments, **keywords)
        seconds.append(time.perf_counter() - started)
    return result, min(seconds)


def in_fresh_process(function, *arguments):
    """Return the result of a module-level function and the peak bytes of the process it ran in."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, arguments).result()


def in_parallel(function, tasks):
    tasks = list(tasks)
    return joblib.Parallel(-1 if len(tasks) > 1 else 1)(
        joblib.delayed(function)(*task) for task in tasks
    )


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def covered(pairs):
    pairs = np.array(pairs)
    return f"{np.mean(np.abs(pairs[..., 0]) < 1.96 * pairs[..., 1]):.0%}"


def warned(codes):
    counted = Counter(code for run in codes for code in set(run))
    return ", ".join(f"{times} `{code}`" for code, times in counted.items()) or "none"


def _with_peak(function, arguments):
    result = function(*arguments)
    # Linux's getrusage would include the peak of the parent process.
    status = Path("/proc/self/status")
    if status.exists():
        return result, 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    if hasattr(memory := psutil.Process().memory_info(), "peak_wset"):
        return result, memory.peak_wset
    import resource

    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _cell(value):
    if not isinstance(value, float):
        return "" if value is None else str(value)
    return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}"
