"""The arguments of the command. Nothing heavy is imported, so that ``--help`` is instant."""

from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable

from ..support.version import __version__

# The public class of each choice of --experiment and of --method.
EXPERIMENTS = {
    "low-rank": "LowRankProcessTomography",
    "amplified": "AmplifiedTomography",
    "instrument": "InstrumentTomography",
    "blockwise": "BlockwiseTomography",
    "unitary": "UnitaryTomography",
    "compilation": "CompilationTomography",
    "choi-state": "ChoiStateTomography",
    "corrupted-sensing": "CorruptedSensingTomography",
    "lindblad": "LindbladTomography",
    "idle": "LindbladTomography",
}
METHODS = {
    "likelihood": "MaximumLikelihood",
    "als": "ALS",
    "polar": "PolarIteration",
    "riemannian": "RiemannianDescent",
    "corrupted-sensing": "CorruptedSensing",
}
# What each flag of export writes.
EXPORTS = {
    "couplers": "a map's table of couplers, as CSV",
    "qubits": "a map's table of qubits, as CSV",
    "noise_sources": "where the noise of each instruction of a map comes from, as CSV",
    "stim": "the twirled error of a gate, or of each coupler, in Stim's language",
    "pauli_lindblad": "that of a gate or a layer, as the JSON of a sparse PauliLindbladMap",
    "correction": "the rz gates that correct a gate, as OpenQASM 2",
}


def build_parser() -> ArgumentParser:
    """Return the parser of the whole command."""
    parser = ArgumentParser(prog="lowrank-qpt", description="Low-rank quantum process tomography.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, parts in (
        ("demo", "measure a noisy Toffoli gate on Aer, start to finish", [_sampling, _analysis]),
        ("run", "measure a circuit on a backend", [_circuit, _sampling, _target, _analysis]),
        (
            "map",
            "measure every coupler and qubit of a device, for a noise model",
            [_device, _sampling, _results],
        ),
        ("collect", "fetch and analyse the jobs of a ticket", [_ticket, _target, _analysis]),
        (
            "design",
            "write a table of settings or of sequences, to be filled in with counts",
            [_design],
        ),
        ("fit", "analyse files of counts", [_tables, _target, _analysis]),
        ("compare", "list what changed between two saved results", [_comparing]),
        ("export", "write a saved gate or map in the forms that other tools take", [_exports]),
    ):
        command = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        for add_arguments in parts:
            add_arguments(command)
        if name not in ("compare", "export"):
            command.add_argument("--seed", type=_whole(0), help="makes the result repeatable")
        command.add_argument("--force", action="store_true", help="replace existing output files")
    return parser


def _circuit(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("circuit", nargs="?", help="a file of OpenQASM 2, OpenQASM 3 or QPY; none for idle")
    add("--backend", default="aer", help="aer (the default, without noise), fake_NAME or ibm_NAME")
    add("--qubits", type=_qubits, metavar="3,4,5", help="the device qubit of each circuit qubit")
    add(
        "--experiment",
        choices=EXPERIMENTS,
        help="low-rank, unless --method needs another. amplified resolves the error of a good "
        "gate, instrument keeps the outcomes of measurements, lindblad repeats the circuit,"
        " and idle measures T1, T2 and the detuning",
    )
    _amplifying(parser, "in an amplified run, ")
    add("--times", type=_times, metavar="1,2,4", help="repetitions for lindblad; seconds for idle")
    _submitting(parser)


def _device(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--backend", required=True, help="fake_NAME or ibm_NAME")
    add(
        "--coupler", type=_qubits, action="append", metavar="0,1", help="only this; may be repeated"
    )
    add("--gate", dest="mapped_gate", metavar="GATE", help="the gate to map, such as 'rzz(0.3)'")
    add("--couplers-only", action="store_true", help="leave out the qubits' idling and x gates")
    _amplifying(parser, "")
    _submitting(parser)


def _amplifying(parser: ArgumentParser, where: str) -> None:
    add = parser.add_argument
    add("--max-repetitions", type=_whole(1), metavar="N", help=f"{where}of a gate in one circuit")
    add(
        "--precision",
        type=float,
        metavar="0.1",
        help=f"{where}the error bar wanted over the infidelity; it sets the circuits and shots",
    )


def _submitting(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--dry-run", action="store_true", help="check the run, and submit nothing")
    add("--ticket", metavar="FILE", help="where to record a device's jobs, for collect")
    add("--detach", action="store_true", help="return once the jobs are submitted")
    add("--max-seconds", type=float, metavar="SECONDS", help="refuse a run of more device time")
    add("--max-execution-time", type=_whole(1), metavar="SECONDS", help="IBM's cap for each job")


def _ticket(parser: ArgumentParser) -> None:
    parser.add_argument("ticket", help="the file that run wrote when it submitted the jobs")
    parser.add_argument(
        "--send-missing", action="store_true", help="first submit the jobs that never were"
    )


def _comparing(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("before", help="a saved result, or the counts of a map or of an amplified run")
    add("after", help="a later one of the same kind")
    add("--figure", metavar="FILE.png", help="draw the changes; also .pdf or .svg")
    add("--json", action="store_true", help="print JSON in place of the summary")


def _exports(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("result", help="a saved map or amplified gate, or its counts")
    for name, summary in EXPORTS.items():
        add(f"--{name.replace('_', '-')}", metavar="FILE", help=summary)
    add("--coupler", type=_qubits, action="append", metavar="0,1", help="one pair of the layer")
    add("--best-chain", type=_whole(2), metavar="N", help="print a map's best line of N qubits")


def _sampling(parser: ArgumentParser) -> None:
    parser.add_argument("--shots", type=_whole(1), metavar="N", help="per circuit (default: 1000)")
    _num_settings(parser)


def _num_settings(parser: ArgumentParser) -> None:
    summary = "how many settings to measure (default: 28 x 2^qubits; amplified: 128 a qubit)"
    parser.add_argument("--num-settings", type=_whole(1), metavar="N", help=summary)


def _design(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("circuit", nargs="?", metavar="FILE|GATE", help="the gate of an amplified design")
    add(
        "--experiment",
        choices=("low-rank", "amplified"),
        default="low-rank",
        help="low-rank gives a table, and amplified gives circuits and a pyGSTi template",
    )
    add("--num-qubits", type=_whole(1), metavar="N", help="the size of the process")
    add("--target", metavar="FILE|GATE", help="the ideal gate of an amplified design")
    add("--circuits", metavar="FOLDER", help="for its OpenQASM files (default: beside --output)")
    _amplifying(parser, "in an amplified design, ")
    _num_settings(parser)
    add(
        "--output",
        metavar="FILE",
        help="the template, or a .csv, .tsv or .xlsx table (default: standard output)",
    )
    add("--calibration", metavar="FILE", help="also write settings to measure with no process")


def _tables(parser: ArgumentParser) -> None:
    parser.add_argument(
        "counts",
        nargs="+",
        metavar="COUNTS",
        help="CSV, TSV, xlsx, JSON or pyGSTi files; or a folder of OpenQASM with its counts",
    )
    parser.add_argument(
        "--gate",
        type=_pair("LABEL=GATE, such as Gfoo=h"),
        action="append",
        default=[],
        metavar="LABEL=GATE",
        help="for sequences: the ideal action of a gate, as for --target; may be repeated",
    )
    parser.add_argument(
        "--exact",
        action="append",
        default=[],
        metavar="NAME,NAME",
        help="for sequences: gates without an error, besides Gzr; none makes that one noisy too",
    )
    parser.add_argument(
        "--columns",
        metavar="'0 count, 1 count'",
        help="for sequences without a header: what their columns hold",
    )
    add = parser.add_argument_group("reading tables").add_argument
    add(
        "--bit-order",
        choices=("q0-left", "q0-right"),
        help="where qubit 0 stands in outcomes and combined labels (Qiskit: q0-right)",
    )
    add("--calibration", metavar="FILE", help="counts taken with no process, to mitigate readout")
    add(
        "--column",
        type=_pair("NAME=HEADER, such as prep=Input"),
        action="append",
        default=[],
        metavar="NAME=HEADER",
        help="the file's header for one of our names, such as prep=Input; may be repeated",
    )
    add(
        "--shots",
        type=_whole(1, "unknown"),
        metavar="N|unknown",
        help="the shots per setting, for tables of probabilities",
    )
    add("--postselected", action="store_true", help="coincidences: fit the loss up to a scale")
    add("--mitigated", action="store_true", help="the values are corrected, and may be negative")
    add("--time-offset", choices=("auto", "yes", "no"), help="for times: fit an offset to them")
    add("--decimal", choices=(".", ","), metavar=".|,", help="the decimal mark, if it is ambiguous")
    add("--sheet", metavar="NAME", help="the sheet of counts in a workbook")
    add("--calibration-sheet", metavar="NAME", help="the sheet of the calibration in its workbook")
    add("--encoding", metavar="NAME", help="the code page, such as cp1251")


def _target(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--target",
        metavar="FILE|GATE",
        help="the ideal process: a circuit file, a .npy unitary or Kraus stack in Qiskit's order, "
        "a gate such as cx, cz:0,2, identity or 'rx(pi/2)', or none (default: the circuit that "
        "was run)",
    )


def _analysis(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("analysis").add_argument
    add("--method", choices=METHODS, help="the estimator (default: likelihood)")
    add("--rank", type=_whole(1, "auto"), metavar="N|auto", help="the number of Kraus operators")
    add("--robust", action="store_true", help="set aside circuits that went wrong (likelihood)")
    add("--no-mitigation", action="store_true", help="count readout errors as the process's own")
    add("--correlated-readout", action="store_true", help="calibrate one matrix for all qubits")
    _results(parser)


def _results(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("results").add_argument
    add("--output", metavar="FILE", help="save the result with its counts, for load and for fit")
    add("--report", metavar="FILE.html", help="write a report with figures")
    add("--full", action="store_true", help="print every number, and the fit's diagnostics")
    add("--json", action="store_true", help="print JSON in place of the summary")


def _whole(minimum: int, word: str | None = None) -> Callable[[str], int | str]:
    def parse(text: str) -> int | str:
        if text == word:
            return text
        if not text.isdecimal() or int(text) < minimum:
            alternative = f" or {word!r}" if word else ""
            raise ArgumentTypeError(
                f"must be a whole number of at least {minimum}{alternative}, not {text!r}"
            )
        return int(text)

    return parse


def _qubits(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"must be numbers such as 3,4,5, not {text!r}") from None


def _times(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(
            f"must be numbers such as 1,2,4 or 5e-6,2e-5, not {text!r}"
        ) from None


def _pair(form: str) -> Callable[[str], tuple[str, str]]:
    def parse(text: str) -> tuple[str, str]:
        name, _, value = text.partition("=")
        if not value:
            raise ArgumentTypeError(f"must be {form}, not {text!r}")
        return name, value

    return parse
