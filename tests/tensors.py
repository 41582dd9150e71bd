"""Test tensors, and a measure of recovery that is independent of the package."""

import numpy as np


def gaussian(rng, *shape, real=False):
    return rng.normal(size=shape) if real else rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def tensor(factors):
    letters = "ijklm"[: len(factors)]
    return np.einsum(",".join(f"...{letter}r" for letter in letters) + f"->...{letters}", *factors)


def add_noise(rng, clean, snr_db):
    power = np.mean(np.abs(clean) ** 2, axis=(-3, -2, -1), keepdims=True)
    return clean + gaussian(rng, *clean.shape, real=np.isrealobj(clean)) * np.sqrt(
        power / 10 ** (snr_db / 10)
    )


def draw(shape, rank, seed=0, snr_db=None, real=False, frames=()):
    """A tensor with Gaussian factors, and the factors."""
    rng = np.random.default_rng(seed)
    factors = [gaussian(rng, *frames, size, rank, real=real) for size in shape]
    return tensor(factors) if snr_db is None else add_noise(rng, tensor(factors), snr_db), factors


def paper_draws(count, seed):
    """The paper's setting, redrawn until identifiable: tensors and symbols."""
    rng = np.random.default_rng(seed)

    def signs(rows):
        while True:
            matrix = rng.choice([-1.0, 1.0], (rows, 4))
            distinct = (np.abs(matrix.T @ matrix) - rows * np.eye(4)).max() < rows
            if distinct and (rows == 4 or np.linalg.matrix_rank(matrix) == 4):
                return matrix

    codes, symbols = (np.array([signs(rows) for _ in range(count)]) for rows in (4, 10))
    return tensor([rng.normal(size=(count, 9, 4)), codes, symbols]), symbols


def recovered(estimate, truth):
    """Whether every true column has an estimated one that is parallel to it."""
    estimate, truth = (m / np.linalg.norm(m, axis=-2, keepdims=True) for m in (estimate, truth))
    return np.abs(truth.conj().swapaxes(-1, -2) @ estimate).max(axis=-1).min(axis=-1) > 0.9999


def share_recovered(fit, symbols, nodes):
    return np.all([recovered(fit.at_node(node).factors[2], symbols) for node in range(nodes)], axis=0).mean()
