"""Low-rank quantum process tomography for Qiskit Experiments.

The public names are listed in ``__init__.pyi`` and load on first use.
"""

import sys

import lazy_loader

from .support import registry as _registry
from .support.version import __version__ as __version__

_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
sys.meta_path.append(_registry.FormerPaths())


def __getattr__(name: str) -> object:
    # Saved files name every class by this package, also those that only results hold.
    return _public(name) if name in __all__ else _registry.find(name)
