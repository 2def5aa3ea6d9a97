from collections import Counter
from itertools import product

import numpy as np
import pytest
from qiskit.quantum_info import Kraus, SuperOp, random_hermitian, random_unitary

from qiskit_lowrank_qpt import ExpectationData
from qiskit_lowrank_qpt.blockwise import (
    BlockData,
    Schedule,
    fit_superoperator,
    pair_probes,
    probe_kets,
    row_probes,
    scattered_pairs,
)
from tests.oracles import haar_kraus

BLOCKWISE = ["parallel", "joint", "subset", "synchronised"]


def channel(dim, rank=3):
    return SuperOp(Kraus(list(haar_kraus(dim, rank, seed=dim)))).data


def lindbladian(dim, rank=3):
    """Return the generator on stacked columns, from its textbook form."""
    one, hamiltonian = np.eye(dim), random_hermitian(dim, seed=dim).data
    matrix = -1j * (np.kron(one, hamiltonian) - np.kron(hamiltonian.T, one))
    for jump in haar_kraus(dim, rank, seed=1)[2:]:
        loss = jump.conj().T @ jump
        matrix += np.kron(jump.conj(), jump) - (np.kron(one, loss) + np.kron(loss.T, one)) / 2
    return matrix


def hermitians(dim, count, rng):
    return np.array([random_hermitian(dim, seed=rng).data for _ in range(count)])


def table(truth, num_observables, probes=None, noise=0.0, frame=None):
    dim, rng = round(len(truth) ** 0.5), np.random.default_rng(0)
    kets = rng.permutation(probe_kets(dim, probes or row_probes(dim), frame))
    kets = kets * np.exp(1j * rng.uniform(0, 6, (len(kets), 1)))
    observables = hermitians(dim, num_observables, rng)
    outputs = np.array([truth @ np.kron(ket.conj(), ket) for ket in kets])
    values = outputs @ observables.reshape(num_observables, -1).T
    return kets, observables, rng.normal(values.real, noise)


def blocks(*arguments, **keywords):
    return BlockData.from_states(*table(*arguments, **keywords))


def random_design(truth, size, noise=0.0):
    dim, rng = round(len(truth) ** 0.5), np.random.default_rng(0)
    states, observables = hermitians(dim, size, rng), hermitians(dim, size, rng)
    outputs = states.swapaxes(1, 2).reshape(size, -1) @ truth.T
    values = np.sum(outputs * observables.reshape(size, -1), axis=1)
    return ExpectationData(states, observables, rng.normal(values.real, noise))


def error(fit, truth):
    return np.linalg.norm(SuperOp(fit.superoperator).data - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("make", [channel, lindbladian])
@pytest.mark.parametrize("variant", BLOCKWISE)
def test_noiseless_recovery_from_blocks_in_any_frame(make, variant):
    data = blocks(make(9), 70, frame=random_unitary(9, seed=1).data)
    fit = fit_superoperator(data, 3, variant=variant, seed=1)
    assert error(fit, make(9)) < 1e-5
    assert fit.warnings == ()


@pytest.mark.parametrize("make", [channel, lindbladian])
@pytest.mark.parametrize("dim", [3, 6])
def test_noiseless_recovery_on_the_random_design(make, dim):
    fit = fit_superoperator(random_design(make(dim), 12 * dim**2), 3, seed=1)
    assert (fit.variant, fit.warnings) == ("whole", ())
    assert error(fit, make(dim)) < 1e-5


def test_every_schedule_recovers_and_momentum_saves_sweeps_near_the_threshold():
    data, sweeps = blocks(channel(8), 34), Counter()
    for acceleration, seed in product(("none", "nesterov", "adaptive"), range(3)):
        schedule = Schedule(start="random", acceleration=acceleration, max_iterations=2000)
        fit = fit_superoperator(data, 3, schedule=schedule, seed=seed)
        assert error(fit, channel(8)) < 1e-5
        sweeps[acceleration] += len(fit.history)
        if acceleration == "none":
            assert np.all(np.diff(fit.history) < 1e-12)
    assert sweeps["adaptive"] < min(sweeps["none"], sweeps["nesterov"])


def test_restarts_keep_the_best_search():
    def fit(restarts, seed):
        schedule = Schedule(start="random", max_iterations=3, restarts=restarts)
        return fit_superoperator(blocks(channel(6), 24), 3, schedule=schedule, seed=seed)

    # The first of 11 starts may be the best, but hardly so for each of five seeds.
    gains = [fit(0, seed).history[-1] - fit(10, seed).history[-1] for seed in range(5)]
    assert min(gains) >= 0 < max(gains)
    assert fit(10, 1).warnings[-1].code == "not-converged"


def test_the_polish_takes_the_subset_to_the_joint_fit():
    data = blocks(channel(8), 50, noise=1e-3)
    joint, plain, polished = (
        fit_superoperator(data, 3, seed=1, **options).superoperator
        for options in ({}, {"variant": "subset"}, {"variant": "subset", "polish": True})
    )
    assert (polished - joint).norm() < 0.05 * (plain - joint).norm()


@pytest.mark.parametrize("variant", BLOCKWISE[:3])
@pytest.mark.parametrize(
    ("truth", "rank", "rows"),
    [(channel(5), 3, [3]), (channel(4, 6), 6, [1, 2]), (lindbladian(2, 4), 4, [0, 1])],
)
def test_any_anchor_row_and_ranks_above_the_dimension(variant, truth, rank, rows):
    dim = round(len(truth) ** 0.5)
    data = blocks(truth, dim**2 + 4, row_probes(dim, rows))
    assert error(fit_superoperator(data, rank, variant=variant, seed=1), truth) < 1e-5


@pytest.mark.parametrize("make", [channel, lindbladian])
@pytest.mark.parametrize(("num_pairs", "noise"), [(7, 0), (14, 1e-4)])
def test_scattered_blocks_are_synchronised(make, num_pairs, noise):
    probes = pair_probes(8, scattered_pairs(8, num_pairs, np.random.default_rng(2)))
    fit = fit_superoperator(blocks(make(8), 60, probes, noise), 3, seed=1)
    assert (fit.variant, fit.warnings) == ("synchronised", ())
    assert error(fit, make(8)) < 1e-5 + 10 * noise


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize(("make", "rank"), [(channel, 1), (channel, 3), (lindbladian, 4)])
def test_the_rank_is_chosen_from_the_data(make, rank, noise):
    for data in (blocks(make(8, rank), 60, noise=noise), random_design(make(4, rank), 240, noise)):
        fit = fit_superoperator(data, seed=1)
        assert fit.superoperator.rank == rank
        assert error(fit, make(data.dim, rank)) < 1e-5 + 10 * noise


def test_a_blockwise_design_is_recognised_in_expectation_data():
    kets, observables, values = table(lindbladian(4), 18)
    states = np.array([np.outer(ket, ket.conj()) for ket in kets]).repeat(18, axis=0)
    data = ExpectationData(states, np.tile(observables, (10, 1, 1)), values.ravel())
    fit = fit_superoperator(data[1:], 3, seed=1)
    assert fit.variant == "joint"
    assert error(fit, lindbladian(4)) < 1e-5


def test_too_few_observables_are_reported():
    fit = fit_superoperator(blocks(channel(4), 9), 3, seed=1)
    assert fit.warnings[0].code == "too-few-values"


def test_a_zero_map_is_recovered():
    assert fit_superoperator(blocks(np.zeros((9, 9)), 9), seed=1).superoperator.norm() == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit_superoperator(blocks(channel(3), 9), 4), "more rows"),
        (lambda: fit_superoperator(blocks(channel(3), 9), variant="whole"), "ExpectationData"),
        (lambda: fit_superoperator(random_design(channel(3), 9), variant="joint"), "blockwise"),
        (lambda: fit_superoperator(blocks(channel(3), 9), subset_ratio=0), "subset_ratio"),
        (lambda: blocks(channel(4), 9, pair_probes(4, [(0, 1), (0, 2), (1, 2)])), "link them all"),
        (lambda: BlockData.from_states(np.eye(2), [np.eye(2)], [1.0]), "do not match"),
        (lambda: Schedule(acceleration="fast"), "acceleration"),
        (lambda: Schedule(tolerance=0), "tolerance"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("make", [channel, lindbladian])
@pytest.mark.parametrize("variant", ["parallel", "joint"])
def test_the_first_block_alone_completes_the_row(make, variant):
    fit = fit_superoperator(blocks(make(6), 36), 3, variant=variant, completion="corner", seed=1)
    assert error(fit, make(6)) < 1e-5
    with pytest.raises(ValueError, match="completes no block row"):
        fit_superoperator(random_design(make(3), 100), 3, completion="corner")
