from . import amplified as amplified
from . import blockwise as blockwise
from . import compilation as compilation
from . import corrupted_sensing as corrupted_sensing
from . import device as device
from . import lindblad as lindblad
from . import polar as polar
from .amplified.analysis import AmplifiedAnalysis as AmplifiedAnalysis
from .amplified.experiment import AmplifiedTomography as AmplifiedTomography
from .blockwise.analysis import ALSAnalysis as ALSAnalysis
from .blockwise.experiment import BlockwiseTomography as BlockwiseTomography
from .blockwise.method import ALS as ALS
from .circuits.setting import Setting as Setting
from .compilation.analysis import RiemannianAnalysis as RiemannianAnalysis
from .compilation.experiment import CompilationTomography as CompilationTomography
from .compilation.method import RiemannianDescent as RiemannianDescent
from .corrupted_sensing.analysis import CorruptedSensingAnalysis as CorruptedSensingAnalysis
from .corrupted_sensing.experiment import ChoiStateTomography as ChoiStateTomography
from .corrupted_sensing.experiment import (
    CorruptedSensingTomography as CorruptedSensingTomography,
)
from .corrupted_sensing.method import CorruptedSensing as CorruptedSensing
from .data.expectation_data import ExpectationData as ExpectationData
from .data.process_data import ProcessData as ProcessData
from .data.readout import ReadoutModel as ReadoutModel
from .device.analysis import DeviceAnalysis as DeviceAnalysis
from .device.experiment import DeviceTomography as DeviceTomography
from .files.archive import load as load
from .files.archive import save as save
from .files.read import read_counts as read_counts
from .files.read import read_run as read_run
from .files.write import write_counts as write_counts
from .fitting.maximum_likelihood import MaximumLikelihood as MaximumLikelihood
from .fitting.method import Estimate as Estimate
from .fitting.method import Method as Method
from .fitting.method import Problem as Problem
from .framework.analysis import LowRankAnalysis as LowRankAnalysis
from .framework.analysis import TomographyAnalysis as TomographyAnalysis
from .framework.collect import collect as collect
from .framework.experiment import TomographyExperiment as TomographyExperiment
from .framework.low_rank import LowRankProcessTomography as LowRankProcessTomography
from .framework.stock import lowrank_fitter as lowrank_fitter
from .inference.comparison import compare as compare
from .inference.reconstruct import reconstruct as reconstruct
from .inference.reconstruction import Reconstruction as Reconstruction
from .lindblad.analysis import LindbladAnalysis as LindbladAnalysis
from .lindblad.experiment import LindbladTomography as LindbladTomography
from .operators.channel import LowRankChannel as LowRankChannel
from .operators.lindbladian import Lindbladian as Lindbladian
from .plotting.figures import plot as plot
from .plotting.report import write_report as write_report
from .polar.analysis import PolarAnalysis as PolarAnalysis
from .polar.experiment import UnitaryTomography as UnitaryTomography
from .polar.method import PolarIteration as PolarIteration

__version__: str
