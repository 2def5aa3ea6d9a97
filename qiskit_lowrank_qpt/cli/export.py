"""``lowrank-qpt export``: from a saved gate or map to the files that other tools take."""

import json
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from qiskit import qasm2

from ..amplified.result import GateReconstruction
from ..device.chip import checked_pairs
from ..device.result import DeviceReconstruction
from ..files.atomic import write_atomically
from .arguments import EXPORTS
from .outputs import check_outputs, emit, note
from .saved import saved_result


def execute(options: Namespace) -> None:
    """Run the subcommand. No file is written unless all can be made."""
    paths = {name: path for name in EXPORTS if (path := getattr(options, name)) is not None}
    if not paths and options.best_chain is None:
        raise ValueError(f"Name what to export: {', '.join(map(_flag, EXPORTS))} or --best-chain.")
    if options.coupler and not paths.keys() & {"stim", "pauli_lindblad"}:
        raise ValueError("--coupler chooses pairs only for --stim and --pauli-lindblad.")
    check_outputs(*paths.values(), force=options.force, inputs=[options.result])
    result = saved_result(options.result)
    makers = _makers(result, options)
    for name in [*paths, *["best_chain"] * (options.best_chain is not None)]:
        if name not in makers:
            offered = (
                ", ".join(map(_flag, makers)) or "no export. Export an amplified gate or a map"
            )
            kind = type(result).__name__
            raise ValueError(f"{_flag(name)} does not apply to a {kind}, which offers {offered}.")
    chain = options.best_chain and makers["best_chain"]()
    for path, text in {path: makers[name]() for name, path in paths.items()}.items():
        write_atomically(path, text.encode())
        note(f"Wrote {path}.")
    if chain:
        emit(chain)


def _makers(result: Any, options: Namespace) -> dict[str, Callable[[], str]]:
    """Return what makes the text of each export that a result has."""
    if isinstance(result, DeviceReconstruction):
        pairs = options.coupler or list(result.gates)
        checked_pairs(pairs)
        return {
            "couplers": lambda: _coupler_csv(result.table()),
            "qubits": lambda: _csv(result.qubit_table()),
            "noise_sources": lambda: _csv(result.noise_sources()),
            "stim": lambda: "".join(_stim(result, tuple(pair)) for pair in pairs),
            "pauli_lindblad": lambda: _sparse(result.to_pauli_lindblad_map(_layer(options))),
            "best_chain": lambda: ",".join(map(str, result.best_chain(options.best_chain))),
        }
    if options.coupler:
        raise ValueError("--coupler applies only to a map. Leave it out.")
    if not isinstance(result, GateReconstruction):
        return {}
    return {
        "stim": lambda: result.to_stim() + "\n",
        "pauli_lindblad": lambda: _sparse(result.to_pauli_lindblad_map()),
        "correction": lambda: qasm2.dumps(result.correction) + "\n",
    }


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _layer(options: Namespace) -> list[Any]:
    if not options.coupler:
        raise ValueError("--pauli-lindblad describes one layer. Name its pairs with --coupler 0,1.")
    return list(options.coupler)


def _csv(table: Any) -> str:
    def text(cell: Any) -> Any:
        if isinstance(cell, dict):
            return "; ".join(f"{name}: {size}" for name, size in cell.items())
        return " ".join(map(str, cell)) if isinstance(cell, list | tuple) else cell

    return str(table.apply(lambda column: column.map(text)).to_csv(index=False))


def _coupler_csv(table: Any) -> str:
    pairs = table.pop("coupler")
    for at in 0, 1:
        table.insert(at, f"qubit_{at}", [pair[at] for pair in pairs])
    return _csv(table)


def _stim(device: DeviceReconstruction, pair: Any) -> str:
    coupler = device._measured(pair)
    error = device.gates[pair].to_stim(coupler.pair)
    return f"# After {coupler.gate} {coupler.pair[0]} {coupler.pair[1]}\n{error}\n"


def _sparse(noise: Any) -> str:
    terms = [[label, list(map(int, on)), rate] for label, on, rate in noise.to_sparse_list()]
    return json.dumps({"num_qubits": noise.num_qubits, "terms": terms}) + "\n"
