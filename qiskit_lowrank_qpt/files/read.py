"""Reading counts from any file that holds them."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..data.expectation_data import ExpectationData
from ..data.instrument_data import InstrumentData
from ..data.process_data import ProcessData
from ..data.time_series import TimeSeriesData
from ..inference.result import Result, provenance_of
from ..support.registry import module
from .archive import is_archive, unpack
from .json_experiments import as_experiment, experiment_run, is_experiment
from .json_settings import settings_sheet
from .json_text import parse_json
from .kinds import Kind, text_kind
from .run import Run
from .source import FilePath, decodings, read_bytes, refuse_binary
from .tables.counts import table_run
from .tables.headers import SUGGESTED, Heading, named_headings
from .tables.options import TableOptions
from .tables.sheets import Sheet, text_sheets, workbook_sheets
from .tables.table import Header, find_header, read_table

_OF_SEQUENCES = ("SequenceData", "DeviceData")
_WORKBOOK_START, _OLD_WORKBOOK_START = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_counts(
    path: FilePath,
    *,
    bit_order: str | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    shots: int | str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    postselected: bool = False,
    mitigated: bool = False,
) -> Any:
    """Read counts from a table (CSV, TSV or xlsx), from JSON, or from a file that `save` wrote.

    The content decides the kind of file, not its name. Whatever had to be assumed or left out is
    reported as a ``UserWarning``. `read_run` also returns a saved target and readout model.

    Args:
        path: The file.
        bit_order: ``"q0-left"`` or ``"q0-right"`` (Qiskit's): where qubit 0 stands in outcomes and
            in combined labels. Two or more qubits need it, unless the file states it.
        columns: The file's header for any of our names, such as ``{"prep": "Input"}``. A list
            gives one header per qubit. Under ``"ignore"``, it names columns that do not matter.
        shots: The shots per setting, for a table of probabilities. With ``"unknown"``, the numbers
            are taken as weights, and error bars come from their scatter.
        decimal: The decimal mark, ``"."`` or ``","``, where the numbers allow both.
        sheet: The sheet to read, where a workbook has several tables.
        encoding: The code page of a text file, where the detected one is wrong.
        postselected: Whether the rows are coincidences, counted for equal times or for those of a
            column ``duration``. Their totals then show the loss, up to a scale.
        mitigated: Whether readout errors or a background were already taken out of the values.

    Returns:
        `ProcessData`. A table with times or repetitions gives `lindblad.TimeSeriesData`, and counts
        with mid-circuit outcomes give `instrument.InstrumentData`. Gate sequences give
        `amplified.SequenceData`.
    """
    run = read_run(
        path,
        bit_order=bit_order,
        columns=columns,
        shots=shots,
        decimal=decimal,
        sheet=sheet,
        encoding=encoding,
        postselected=postselected,
        mitigated=mitigated,
    )
    if isinstance(run.data, ExpectationData):
        raise ValueError(f"{path} holds expectation values, not counts. Read it with load.")
    for warning in run.warnings:
        warnings.warn(warning, stacklevel=2)
    return run.data


def read_run(path: FilePath, **keywords: Any) -> Run:
    """Read counts as `read_counts` does, with its keywords, and keep what was saved beside them.

    Returns:
        An object with the attributes ``data``, ``target``, ``readout``, ``method``, ``seed`` and
        ``warnings``. Those that the file does not hold are None.
    """
    return read_file(path, None, options=TableOptions(**keywords))


def read_file(
    path: FilePath,
    usual: Kind | None,
    *,
    options: TableOptions | None = None,
    header: str | None = None,
) -> Run:
    """Read any file of counts. A text of no clear kind is taken to be of the ``usual`` one.

    ``header`` names the columns of gate sequences.
    """
    options = options or TableOptions()
    named = named_headings(options.columns)
    content = read_bytes(path)
    if content.startswith(_OLD_WORKBOOK_START):
        raise ValueError(f"{path} is an old or encrypted workbook. Save it as xlsx or CSV.")
    refuse_binary(path, content)
    if content.startswith(_WORKBOOK_START):
        return _workbook_run(workbook_sheets(path, content, options.sheet), named, options)
    failures = []
    for text in decodings(path, content, options.encoding):
        try:
            if (kind := text_kind(text)) is Kind.JSON:
                return _json_run(path, parse_json(path, text), named, options)
            if Kind.SEQUENCES in (kind, usual):
                data = module("amplified.read").parse_sequences(path, text, header)
                return Run(data=data, warnings=data.warnings)
            return _first_table_run(text_sheets(path, text), named, options)
        except ValueError as error:
            failures.append(error)
    raise failures[0]


def _first_table_run(
    sheets: Iterable[Sheet], named: Mapping[str, Heading], options: TableOptions
) -> Run:
    misses: list[Header] = []
    for sheet in sheets:
        if not (header := find_header(sheet, named)).faults:
            return table_run(read_table(header, named), options)
        misses.append(header)
    raise _nearest(misses).error()


def _workbook_run(sheets: list[Sheet], named: Mapping[str, Heading], options: TableOptions) -> Run:
    headers = [find_header(sheet, named) for sheet in sheets]
    if not (found := [header for header in headers if not header.faults]):
        raise _nearest(headers).error()
    if len(found) > 1:
        raise ValueError(
            f"There are tables of counts in {' and in '.join(h.sheet.source for h in found)}. "
            "Choose one with sheet=... (--sheet)."
        )
    return table_run(read_table(found[0], named), options)


def _nearest(misses: list[Header]) -> Header:
    return min(misses, key=lambda header: (header.faults, len(header.names) < 2))


def _json_run(
    path: FilePath, document: Any, named: Mapping[str, Heading], options: TableOptions
) -> Run:
    document = as_experiment(path, document)
    if is_archive(document):
        return _declared(_saved_run(path, unpack(path, document)), options)
    if is_experiment(document):
        return _declared(experiment_run(path, document), options)
    suggested = {name: meaning for name, meaning in named.items() if meaning.role in SUGGESTED}
    return _first_table_run([settings_sheet(path, document, named)], suggested, options)


def _declared(run: Run, options: TableOptions) -> Run:
    """Apply what the user says of the counts, where the file does not say it already."""
    data: Any = run.data
    if not options.postselected and not options.mitigated:
        return run
    if not isinstance(data, ProcessData):
        raise ValueError("postselected and mitigated apply only to the counts of one process.")
    exposures = options.postselected if data.exposures is None else data.exposures
    flags = (data.lost, exposures, options.mitigated or data.mitigated)
    kept = [one for one in data.warnings if one.code != "totals-depend-on-input"]
    data = ProcessData.from_settings(data.states, data.bases, data.counts, *flags)
    return replace(run, data=data, warnings=tuple(kept))


def _saved_run(path: FilePath, saved: Any) -> Run:
    if isinstance(saved, Run):
        return saved
    kinds = ProcessData | ExpectationData | TimeSeriesData | InstrumentData
    if isinstance(saved, kinds):
        return Run(data=saved)
    if type(data := getattr(saved, "data", saved)).__name__ in _OF_SEQUENCES:
        if isinstance(saved, Result) and hasattr(data, "provenance"):
            data = replace(data, provenance=provenance_of(saved))
        return Run(data=data)
    if not isinstance(saved, Result) or not isinstance(saved.data, kinds):
        raise ValueError(f"{path} holds a {type(saved).__name__}, not counts. Read it with load.")
    return Run(
        data=saved.data,
        target=saved.target,
        readout=saved.readout,
        method=saved.method,
        seed=saved.seed,
        experiment=saved.experiment,
        warnings=saved.run_warnings,
        provenance=provenance_of(saved),
        compiled_as=saved.compiled_as,
    )
