"""Advice that names arguments in Python, put as the flags that the command has for them."""

from dataclasses import replace
from typing import Any

from ..support.notices import Notice

# Longer phrases stand before those that they contain.
_FLAGS = {
    "with ReadoutModel.from_data(..., correlated=True)": "with --correlated-readout",
    "pass postselected=True with the counts": "pass --postselected",
    "give TimeSeriesData step=1": "pass --column repetitions=HEADER",
    ", or set num_jumps=0 if only the Hamiltonian is wanted": "",
    "Give num_jumps": "Give --rank",
    "with mitigated=True": "with --mitigated",
    "MaximumLikelihood(robust=True)": "--method likelihood --robust",
    "MaximumLikelihood(rank='auto')": "--method likelihood --rank auto",
    "MaximumLikelihood(rank=1)": "--method likelihood --rank 1",
    "LowRankProcessTomography, or MaximumLikelihood() on the same counts,": "--method likelihood",
    "LowRankProcessTomography or MaximumLikelihood()": "--method likelihood",
    "LowRankProcessTomography": "`lowrank-qpt run` without --experiment",
    "InstrumentTomography": "`lowrank-qpt run --experiment instrument`",
    "AmplifiedTomography": "`lowrank-qpt run --experiment amplified`",
    "Run UnitaryTomography": "Run with --experiment unitary",
    ", or these values with ALS()": "",
    "rank='auto'": "--rank auto",
    "max_repetitions": "--max-repetitions",
    "collect with send_missing=True (--send-missing)": "`lowrank-qpt collect --send-missing`",
    "collect(..., send_missing=True, sampler=...)": "sampler to collect, in Python",
    "as leaked_outcomes=['lost']": "headed 'lost count'",
    "summary(full=True)": "--full",
    "result.correction": "lowrank-qpt export --correction",
    "target=result.target": "the plain gate as --target",
    "max_seconds": "--max-seconds",
    "precision=": "--precision ",
    "num_settings": "--num-settings",
    "Raise the method's max_iterations, lower the rank,": "Lower --rank,",
    "Raise max_iterations, or measure": "Use --method likelihood, or measure",
    "Raise max_iterations": "Use --method likelihood",
    "Use start='spectral'": "Use --method likelihood",
    "aise the rank or the restarts": "aise --rank",
    "or use refine=True": "or use --method likelihood",
    "Add its job, or set the analysis option readout": "Pass one with --calibration",
    "Look at job_errors(), or fetch jobs that ended later with collect": (
        "Fetch later jobs with `lowrank-qpt collect`, and send missing ones with --send-missing"
    ),
    "or fit many pure pairs (protocol='pairs')": "or use --method likelihood",
    ", such as those of phase_probes": "",
    "Use cost='choi'": "Use --method riemannian",
}


def in_flags(text: str) -> str:
    """Return ``text`` with flags in place of Python's arguments."""
    for phrase, flags in _FLAGS.items():
        text = text.replace(phrase, flags)
    return text


def with_flags(result: Any) -> Any:
    """Return ``result`` as it is shown. What is saved keeps the words for Python."""
    return replace(
        result, warnings=tuple(Notice(one.code, in_flags(one)) for one in result.warnings)
    )
