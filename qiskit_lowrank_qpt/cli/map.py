"""``lowrank-qpt map``: from a backend to the errors of all its couplers and qubits."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

from ..device.analysis import recorded_device
from ..device.data import DeviceData
from ..device.experiment import DeviceTomography
from ..device.reconstruct import reconstruct_device
from ..files.processes import standard_gate
from ..support.checks import as_integer_seed
from .analyse import keep, show
from .backends import find_backend
from .measure import checked, measured
from .outputs import check_outputs, free_name, save_counts
from .sequences import refuse_options


def execute(options: Namespace) -> None:
    """Run the subcommand."""
    stem = options.backend
    check_outputs(options.output or free_name(stem, "counts"), options.report, force=options.force)
    gate = options.mapped_gate and standard_gate(options.mapped_gate)
    experiment = DeviceTomography(
        find_backend(options.backend, fractional=bool(gate and gate.params)),
        couplers=options.coupler,
        gate=gate,
        seed=as_integer_seed(options.seed),
        num_settings=options.num_settings,
        max_repetitions=options.max_repetitions,
        precision=options.precision,
        measure_qubits=not options.couplers_only,
    )
    if checked(experiment, options) and (data := measured(experiment, options, stem)) is not None:
        finish_map(data, options, stem)


def finish_map(data: Any, options: Namespace, stem: str) -> None:
    """Save the counts of a map that has ended, and then analyse them."""
    save_counts(counts := recorded_device(data), options.output, stem)
    analyse_device(counts, options)


def refuse_map_options(options: Namespace) -> None:
    """Refuse the options of ``fit`` and ``collect`` that would change nothing in a map."""
    refuse_options(options, reading=True)
    if any(getattr(options, name, None) for name in ("target", "gate", "exact")):
        raise ValueError("The target of each coupler is its native gate. Name no other.")


def analyse_device(data: DeviceData, options: Namespace) -> None:
    """Fit ``data``, write the files that the options ask for, and print the result."""
    result = replace(reconstruct_device(data), experiment="DeviceTomography")
    keep(result, options)
    show(result, options)
