"""The remedies that Python and the command name differently. Other remedies are plain words."""

from .notices import Advice, Remedy

CORRELATED_READOUT = Remedy("ReadoutModel.from_data(..., correlated=True)", "--correlated-readout")
POSTSELECTED = Remedy("postselected=True with the counts", "--postselected")
STEPS = Remedy("give TimeSeriesData step=1", "pass --column repetitions=HEADER")
NO_JUMPS = Remedy(", or set num_jumps=0 if only the Hamiltonian is wanted", "")
MITIGATED = Remedy("mitigated=True", "--mitigated")
ROBUST = Remedy("MaximumLikelihood(robust=True)", "--method likelihood --robust")
ANY_RANK = Remedy("MaximumLikelihood(rank='auto')", "--method likelihood --rank auto")
RANK_ONE = Remedy("MaximumLikelihood(rank=1)", "--method likelihood --rank 1")
LIKELIHOOD = Remedy("MaximumLikelihood()", "--method likelihood")
LOW_RANK = Remedy("LowRankProcessTomography", "`lowrank-qpt run --experiment low-rank`")
AMPLIFIED = Remedy("AmplifiedTomography", "`lowrank-qpt run --experiment amplified`")
INSTRUMENT = Remedy("InstrumentTomography", "`lowrank-qpt run --experiment instrument`")
UNITARY = Remedy("UnitaryTomography", "`lowrank-qpt run --experiment unitary`")
NO_MITIGATION = Remedy("set the analysis option readout=None", "pass --no-mitigation")
VALUE_METHODS = Remedy(
    "For ExpectationData, use method=ALS() or method=CorruptedSensing()",
    "For expectation values, use --method als or --method corrupted-sensing",
)
ALS_ON_VALUES = Remedy(", or these values with ALS()", "")
AUTO_RANK = Remedy("rank='auto'", "--rank auto")
MAX_REPETITIONS = Remedy("max_repetitions", "--max-repetitions")
OWN_SAMPLER = Remedy(
    "collect(..., send_missing=True, sampler=...)", "sampler to collect, in Python"
)
SEND_MISSING = Remedy("collect with send_missing=True", "`lowrank-qpt collect --send-missing`")
LOST_COLUMN = Remedy("as leaked_outcomes=['lost']", "headed 'lost count'")
MAX_SECONDS = Remedy("max_seconds", "--max-seconds")
PRECISION = Remedy("precision=", "--precision ")
NUM_SETTINGS = Remedy("num_settings", "--num-settings")
NUM_OBSERVABLES = Remedy("num_observables", "--num-settings")
NUM_JUMPS = Remedy("num_jumps", "--rank")
FEWER_PARAMETERS = Remedy("Raise the method's max_iterations, lower the rank,", "Lower --rank,")
MORE_ITERATIONS = Remedy("Raise max_iterations", "Use --method likelihood")
SPECTRAL_START = Remedy("start='spectral'", "--method likelihood")
RANK_OR_RESTARTS = Remedy("the rank or the restarts", "--rank")
REFINE = Remedy("refine=True", "--method likelihood")
CALIBRATION = Remedy(
    "Add its job, or set the analysis option readout", "Pass one with --calibration"
)
LATE_JOBS = Remedy(
    "Look at job_errors(), or fetch jobs that ended later with collect",
    "Fetch later jobs with `lowrank-qpt collect`, and send missing ones with --send-missing",
)
PURE_PAIRS = Remedy("fit many pure pairs (protocol='pairs')", "use --method likelihood")
PHASE_PROBES = Remedy(", such as those of phase_probes", "")
CHOI_COST = Remedy("cost='choi'", "--method riemannian")
FULL = Remedy("summary(full=True)", "--full")
CORRECTION = Remedy("result.correction", "`lowrank-qpt export --correction`")
PLAIN_TARGET = Remedy("target=result.target", "the plain gate as --target")

# The arguments whose values come from a flag, and may be refused.
_ARGUMENTS = (MAX_REPETITIONS, MAX_SECONDS, NUM_SETTINGS, NUM_OBSERVABLES, NUM_JUMPS)


def about_argument(name: str, fault: str) -> Advice:
    """Return a sentence that starts with an argument's ``name``, or with its flag if it has one."""
    return Advice(f"{name} {fault}", *(one for one in _ARGUMENTS if one.python == name))
