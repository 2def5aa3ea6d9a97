"""``lowrank-qpt design``: a table of settings, for a lab without Qiskit."""

import sys
from argparse import Namespace

import numpy as np

from ..data.labels import PREPARATION_LABELS
from ..designs.calibration import calibration_bits, num_calibration_circuits
from ..designs.random_pauli import default_num_settings, random_settings
from ..files.atomic import write_atomically
from ..files.source import require_qubits
from ..files.write import require_table_size, table_bytes
from ..support.checks import as_generator
from .outputs import check_outputs, note


def execute(options: Namespace) -> None:
    """Run the subcommand."""
    check_outputs(options.output, options.calibration, force=options.force)
    num_qubits, rng = options.num_qubits, as_generator(options.seed)
    require_qubits("The design", num_qubits)
    num_settings = options.num_settings or default_num_settings(num_qubits)
    require_table_size(options.output or "", num_settings, num_qubits)
    states, bases = random_settings(num_qubits, num_settings, rng)
    table = table_bytes(options.output or "", np.array(states.labels()), np.array(bases.labels()))
    if options.output is None:
        sys.stdout.write(table.decode())
    else:
        write_atomically(options.output, table)
    note(
        f"Wrote {num_settings} settings. Fill in the count of every outcome: qubit 0 is the "
        "rightmost bit, and bit 0 is the eigenvalue +1. Then give the table to lowrank-qpt fit."
    )
    if options.calibration is not None:
        bits = calibration_bits(num_qubits, num_calibration_circuits(num_settings), rng)
        labels = np.array(PREPARATION_LABELS)[bits], np.full(bits.shape, "Z")
        write_atomically(options.calibration, table_bytes(options.calibration, *labels))
        note(f"Measure the {len(bits)} settings in {options.calibration} with no process between.")
