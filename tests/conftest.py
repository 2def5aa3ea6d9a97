import os

# Parallel test workers already fill the cores, and more threads would only fight over them.
if "PYTEST_XDIST_WORKER" in os.environ:
    for variable in ("OPENBLAS", "OMP", "RAYON"):
        os.environ.setdefault(f"{variable}_NUM_THREADS", "1")
    os.environ.setdefault("LOWRANK_QPT_THREADS", "1")

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
