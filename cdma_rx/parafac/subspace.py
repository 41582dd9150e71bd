"""The dominant subspace of a matrix whose rows are spread over the nodes."""

from dataclasses import dataclass

import numpy as np

from cdma_rx._typing import Array
from cdma_rx.network.exchange import Exchange
from cdma_rx.parafac.model import times


def gaussian(rng: np.random.Generator, shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """Entries of unit variance, complex if ``dtype`` is."""
    if dtype.kind == "c":
        return rng.standard_normal((*shape, 2)) @ np.array([1, 1j]) / np.sqrt(2)
    return rng.standard_normal(shape)


@dataclass(frozen=True)
class Subspace:
    """Orthonormal columns that nearly span the rows: ``rows ~ (rows @ conj(basis)) @ basis^T``.

    ``basis`` is (frames, nodes, length, width). ``powers`` (frames, nodes, width) estimates the mean
    energy per node along each column, strongest first.
    """

    basis: Array
    powers: Array

    @property
    def spread(self) -> Array:
        """The root of ``powers``, kept away from zero so that it can whiten."""
        return np.sqrt(self.powers + 1e-12 * self.powers[..., :1] + 1e-300)

    def select(self, frames: Array) -> "Subspace":
        """The same for some of the frames."""
        return Subspace(self.basis[frames], self.powers[frames])

    def leading(self, width: int) -> "Subspace":
        """The strongest columns."""
        return Subspace(np.ascontiguousarray(self.basis[..., :width]), self.powers[..., :width])


def dominant_subspace(
    x: Array, exchange: Exchange, width: int, passes: int, seed: int, start: Array | None = None
) -> Subspace:
    """Subspace iteration on the last axis of ``x``. Each pass averages length x width scalars.

    A rough average only weights the nodes unevenly, and so still lies in the signal's subspace. All nodes
    adopt one node's basis, since otherwise their coordinates would not mean the same.
    """
    rows = x.reshape(*x.shape[:2], -1, x.shape[-1])
    length, width = rows.shape[-1], min(width, rows.shape[-1])
    basis = start
    if basis is None:
        basis = np.linalg.qr(
            gaussian(np.random.default_rng([seed, length]), (1, 1, length, width), x.dtype)
        ).Q
        basis = np.broadcast_to(basis, (len(x), 1, length, width))
    for remaining in reversed(range(1 if width == length else passes)):
        (image,) = exchange.average(rows.swapaxes(-1, -2) @ times(rows, basis.conj()).conj())
        if remaining:
            (basis,) = exchange.agree(np.linalg.qr(image[:, :1]).Q)
    basis, powers, _ = np.linalg.svd(image[:, :1], full_matrices=False)
    basis, powers = exchange.agree(basis, powers)
    return Subspace(basis, np.abs(powers))
