"""Shifts every seed that numpy is given, for ``pytest --seed-offset``.

Python imports this file at start-up in every process of such a run, so workers, notebooks and
commands all see the same shift. It waits for ``numpy.random``, because some tests check that numpy
is not imported.
"""

import functools
import importlib.util
import os
import sys


def shift_seeds(random, offset):
    original = random.default_rng

    @functools.wraps(original)
    def default_rng(seed=None):
        if isinstance(seed, list | tuple):
            seed = [*seed, offset]
        elif hasattr(seed, "__index__"):
            seed = [seed, offset]
        return original(seed)

    random.default_rng = default_rng


class WhenNumpyLoads:
    def find_spec(self, name, path=None, target=None):
        if name != "numpy.random":
            return None
        sys.meta_path.remove(self)
        spec = importlib.util.find_spec(name)
        execute = spec.loader.exec_module

        def execute_and_shift(module):
            execute(module)
            shift_seeds(module, int(os.environ["LOWRANK_QPT_SEED_OFFSET"]))

        spec.loader.exec_module = execute_and_shift
        return spec


def install():
    if "numpy.random" in sys.modules:
        shift_seeds(sys.modules["numpy.random"], int(os.environ["LOWRANK_QPT_SEED_OFFSET"]))
    else:
        sys.meta_path.insert(0, WhenNumpyLoads())


if __name__ == "sitecustomize":
    install()
