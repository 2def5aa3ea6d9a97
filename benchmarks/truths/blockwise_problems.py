"""The random problems of Lang and Lu, and their algorithms done literally as a baseline."""

import numpy as np
import qutip
from scipy.linalg import lstsq, pinv

from qiskit_lowrank_qpt import ExpectationData
from qiskit_lowrank_qpt.blockwise.blocks import BlockData
from qiskit_lowrank_qpt.blockwise.superoperator import SignedSuperoperator, reshuffle
from qiskit_lowrank_qpt.designs.two_level import probe_kets, row_probes
from qiskit_lowrank_qpt.operators.kraus import choi_vectors, trace_preserving
from qiskit_lowrank_qpt.operators.linalg import complex_normal, dagger
from qiskit_lowrank_qpt.operators.paulis import pauli_sum

# The paper states no density. Errors go as one over the norm, which is N / sqrt 3 at this one.
DENSITY = 1.0
# rand_super_bcsz multiplies N^2 x N^2 matrices. Beyond this, the same ensemble is drawn in factors.
_LARGEST_DENSE = 16


def hermitians(dim, count, rng):
    return np.array([qutip.rand_herm(dim, DENSITY, seed=rng).full() for _ in range(count)])


def densities(dim, count, rng):
    return np.array([qutip.rand_dm(dim, seed=rng).full() for _ in range(count)])


def paulis(dim, count, rng):
    return pauli_sum(np.eye(dim**2)[rng.integers(dim**2, size=count)]) / np.sqrt(dim)


def channel(dim, rank, rng):
    if dim > _LARGEST_DENSE:
        kraus = trace_preserving(complex_normal(rng, (rank, dim, dim)))
        return SignedSuperoperator(kraus, np.ones(rank))
    matrix = qutip.rand_super_bcsz(dim, rank=rank, seed=rng).full()
    return SignedSuperoperator.from_choi(reshuffle(matrix), rank)


def lindbladian(dim, rank, rng):
    """Return L(rho) = Q rho + rho Q^H + sum J rho J^H, whose jumps have entries of variance 1/N."""
    jumps = complex_normal(rng, (rank - 2, dim, dim)) / np.sqrt(dim)
    drift = -1j * hermitians(dim, 1, rng)[0] - np.sum(dagger(jumps) @ jumps, axis=0) / 2
    operators = [drift + np.eye(dim), drift - np.eye(dim), *jumps]
    return SignedSuperoperator(operators, [0.5, -0.5] + [1] * len(jumps))


def row_table(truth, observables, noise, rng):
    """Return the 3N - 2 kets, the observables, and their values, each with its own noise."""
    kets = probe_kets(truth.dim, row_probes(truth.dim))
    images = (truth.operators @ kets.T).T
    outputs = (images * truth.weights) @ dagger(images)
    values = outputs.conj().reshape(len(kets), -1) @ observables.reshape(len(observables), -1).T
    return kets, observables, rng.normal(values.real, noise)


def block_data(truth, observables, noise, rng):
    return BlockData.from_states(*row_table(truth, observables, noise, rng))


def flattened(kets, observables, values):
    states = kets.repeat(len(observables), axis=0)
    return ExpectationData(states, np.tile(observables, (len(kets), 1, 1)), values.ravel())


def paired_data(truth, states, observables, noise, rng):
    values = np.einsum("mij,mji->m", observables, truth.apply(states)).real
    return ExpectationData(states, observables, rng.normal(values, noise))


def error(estimate, truth):
    return (estimate - truth).norm() / truth.norm()


def diamond(superoperator, gap=2e-3, max_iterations=2000):
    """Return the diamond norm, by a fixed-point iteration that is far quicker than the programme.

    For any input state r, let Z = Tr_out |r^(1/2) J r^(1/2)|. The norm lies between Tr Z and the
    largest eigenvalue of r^(-1/2) Z r^(-1/2), and the iteration r <- Z / Tr Z closes that gap.
    """
    dim = superoperator.dim
    vectors = choi_vectors(superoperator.operators).reshape(dim, -1)
    state = np.eye(dim) / dim
    for _ in range(max_iterations):
        values, basis = np.linalg.eigh(state)
        root = (basis * np.sqrt(values)) @ dagger(basis)
        factors = (root @ vectors).reshape(dim**2, -1)
        scaled = SignedSuperoperator.from_factors(factors, np.diag(superoperator.weights))
        marginal = SignedSuperoperator(scaled.operators, np.abs(scaled.weights)).trace_operator().T
        lower, inverse = marginal.trace().real, np.linalg.inv(root)
        if np.linalg.eigvalsh(inverse @ marginal @ inverse)[-1] <= (1 + gap) * lower:
            return lower
        # The best state may be singular. A little of the identity keeps the upper bound finite.
        state = (1 - gap / 4) * marginal / lower + gap / 4 * np.eye(dim) / dim
    raise RuntimeError("The bounds on the diamond norm did not meet.")


def induced(superoperator, starts=20, sweeps=30):
    """Return the largest trace norm of the image of a state, with no ancilla, by local searches."""
    adjoint = SignedSuperoperator(dagger(superoperator.operators), superoperator.weights)
    kets = complex_normal(np.random.default_rng(0), (starts, superoperator.dim, 1))
    for _ in range(sweeps):
        values, vectors = np.linalg.eigh(superoperator.apply(kets @ dagger(kets)))
        signs = (vectors * np.sign(values)[:, None, :]) @ dagger(vectors)
        kets = np.linalg.eigh(adjoint.apply(signs))[1][:, :, -1:]
    return np.abs(values).sum(axis=1).max()


def literal_als(data, rank, subset_ratio, tolerance, rng, max_iterations=500):
    """Return Algorithms 2, 4 and 5 as printed, but for the dense product at the very end.

    The start is random, and U and each block of V get an SVD-based solve of their own. The design
    matrix of V is built only once a sweep.
    """
    dim, observables, values = data.dim, data.observables, data.row_values([0])[0]
    size = int(np.ceil(subset_ratio * dim))
    chosen = values[[0, *np.sort(rng.permutation(np.arange(1, dim))[: size - 1])]]

    def design(factor):
        return (observables.reshape(-1, dim) @ factor).reshape(-1, dim * rank)

    def solve_right(left, blocks):
        matrix = design(left)
        return np.array([lstsq(matrix, block)[0].conj() for block in blocks]).reshape(-1, rank)

    def sweep(left):
        right = solve_right(left, chosen)
        matrix = design(right.reshape(-1, dim, rank))
        solution = lstsq(matrix, chosen.conj().ravel())[0]
        loss = np.linalg.norm(matrix @ solution - chosen.conj().ravel()) ** 2
        left = solution.conj().reshape(dim, rank)
        return left, left @ dagger(right), loss

    before = now = sweep(complex_normal(rng, (dim, rank)))
    for _ in range(max_iterations):
        new = sweep(2 * now[0] - before[0])
        if before is not now and new[2] >= 1.2 * now[2]:
            before = now
            continue
        before, now = now, new
        if np.linalg.norm(now[1] - before[1]) <= tolerance * np.linalg.norm(before[1]):
            break
    row = now[1] if size == dim else now[0] @ dagger(solve_right(now[0], values))
    basis = dagger(np.linalg.svd(row, full_matrices=False)[2][:rank])
    coefficients = dagger(row) @ pinv(dagger(basis[:dim]))
    return SignedSuperoperator.from_factors(basis, dagger(basis) @ coefficients)
