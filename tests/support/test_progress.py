import re

from qiskit.circuit.library import CXGate
from qiskit_aer import AerSimulator

from qiskit_lowrank_qpt import ChoiStateTomography
from qiskit_lowrank_qpt.support import progress


def test_an_analysis_class_shows_its_stages_and_its_bootstrap(capsys, monkeypatch):
    tqdm = progress.tqdm
    monkeypatch.setattr(progress, "tqdm", lambda **kw: tqdm(mininterval=0, miniters=1, **kw))
    experiment = ChoiStateTomography(CXGate(), AerSimulator(), seed=1)
    experiment.analysis.set_options(progress=True, plot=False)
    experiment.run().block_for_results()
    stages = set(re.findall(r"\r([A-Za-z ]+): [1-9]\d* step", capsys.readouterr().err))
    assert {"Solving the convex problem", "Bootstrap"} <= stages
