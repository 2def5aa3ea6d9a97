"""The one way in which the core reaches a class above it: by name, when it is needed.

Saved files name classes too. New ones give each as ``qiskit_lowrank_qpt.NAME``, wherever its code
lies. Those of version 0.1.0 give the module that it had then, and that path still resolves.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

PACKAGE = __name__.partition(".")[0]

# The modules of the classes that are not in ``__init__.pyi``. Saved files hold these names.
_HOMES = {
    **dict.fromkeys(["ProductStates", "GeneralStates"], "data.states"),
    **dict.fromkeys(["ProductBases", "GeneralBases"], "data.bases"),
    **dict.fromkeys(["SavedCircuit", "TomographyConfig"], "framework.config"),
    **dict.fromkeys(["Idle", "Repeat", "Tabulated"], "lindblad.evolutions"),
    **dict.fromkeys(["GateSetReconstruction", "GateReconstruction"], "amplified.result"),
    **dict.fromkeys(["Chip", "Coupler", "ReportedQubit"], "device.chip"),
    "ReportedTarget": "device.reported",
    "DeviceData": "device.data",
    "DeviceReconstruction": "device.result",
    "Parameters": "amplified.parameters",
    "SequenceData": "amplified.data",
    "TimeSeriesData": "data.time_series",
    "InstrumentData": "data.instrument_data",
    "Instrument": "operators.instrument",
    "InstrumentReconstruction": "instrument.result",
    "LossyChannel": "operators.lossy",
    "Provenance": "data.provenance",
    "Corruption": "data.corruption",
    "KrausModel": "models.kraus",
    "GoodnessOfFit": "inference.goodness",
    "Ticket": "framework.ticket",
    "Run": "files.run",
    "SavedMethod": "files.archive_types",
    "Schedule": "blockwise.iteration",
    "SignedSuperoperator": "blockwise.superoperator",
    "LindbladReconstruction": "lindblad.result",
    "ExactCompilation": "compilation.exact",
    "Training": "compilation.steps",
    "StateRecovery": "corrupted_sensing.state",
}
# The modules that held saved classes in version 0.1.0 and are gone, by their folder.
_FORMER = {
    "analysis": "als base corrupted_sensing lindblad low_rank polar riemannian",
    "experiments": "base blockwise choi_state compilation config corrupted_sensing lindblad "
    "low_rank unitary",
    "solvers": "als als_iteration compilation_exact compilation_steps corrupted_sensing "
    "corrupted_state maximum_likelihood method polar riemannian",
    "circuits": "evolutions",
    "inference": "lindblad_result",
    "operators": "superoperator",
}


def is_registered(name: str) -> bool:
    """Return whether `find` knows this name."""
    return name in _HOMES or name in sys.modules[PACKAGE].__all__


def find(name: str) -> Any:
    """Return the class of this name."""
    if not is_registered(name):
        raise AttributeError(f"{PACKAGE} has no attribute {name!r}")
    return getattr(module(_HOMES[name]) if name in _HOMES else sys.modules[PACKAGE], name)


def module(path: str) -> Any:
    """Return a module of this package."""
    return importlib.import_module(f"{PACKAGE}.{path}")


class Registered:
    """Gives each registered subclass its public path, which ``ExperimentEncoder`` records."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if cls.__module__.startswith(f"{PACKAGE}.") and is_registered(cls.__name__):
            cls.__module__ = PACKAGE


class FormerPaths:
    """An import hook, which stands in for the modules that released files name."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Claim a former module, or the folder that held one."""
        package, folder, last = [*name.split(".", 2), "", ""][:3]
        known = package == PACKAGE and folder in _FORMER and last in ["", *_FORMER[folder].split()]
        return ModuleSpec(name, self, is_package=True) if known else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Ask for an empty module."""

    def exec_module(self, empty: ModuleType) -> None:
        """Let the module look its classes up in the table."""
        vars(empty)["__getattr__"] = find
