import copy
import json
import pickle

from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder

from qiskit_lowrank_qpt import load, reconstruct, save
from tests.oracles import haar_kraus, sampled_data


def test_a_code_survives_every_way_of_keeping_a_result(tmp_path):
    result = reconstruct(sampled_data(haar_kraus(4, 1, seed=1), 4, 100, seed=1), seed=1)
    save([result, result.warnings[0]], tmp_path / "saved.json")
    loaded, alone = load(tmp_path / "saved.json")
    decoded = json.loads(json.dumps(result, cls=ExperimentEncoder), cls=ExperimentDecoder)
    kept = (loaded, decoded, copy.deepcopy(result), pickle.loads(pickle.dumps(result)))
    for warning in (alone, *(one.warnings[0] for one in kept)):
        assert isinstance(warning, str)
        assert (warning, warning.code) == (result.warnings[0], "too-few-settings")
