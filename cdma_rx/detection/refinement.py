"""Use the alphabet: alternate joint soft detection with re-estimation of the signatures (EM)."""

from typing import NamedTuple

import numpy as np

from cdma_rx._typing import Array
from cdma_rx.detection import offsets as carrier
from cdma_rx.detection import signatures
from cdma_rx.detection.format import Format
from cdma_rx.detection.signatures import Moments
from cdma_rx.detection.soft_kernels import detect_jointly
from cdma_rx.network.exchange import Exchange
from cdma_rx.parafac.loop import Algorithm, Control
from cdma_rx.parafac.model import Problem, energy


class Estimate(NamedTuple):
    """What a node believes about a frame. Every array is (frames, nodes, ...).

    ``estimates`` (symbols, users) are unbiased, with likelihood ``exp(-|estimate - symbol|^2 / variances)``.
    ``means`` (symbols, users) are the soft symbols and ``doubt`` (users,) their summed variances.
    ``offsets`` is (users,), ``gains`` (antennas, users), ``codes`` (chips, users), ``noise`` (antennas,).
    """

    estimates: Array
    variances: Array
    means: Array
    doubt: Array
    offsets: Array
    gains: Array
    codes: Array
    noise: Array


class Refinement(Algorithm):
    """EM from soft symbols, which may cover only the start of the frame, as pilots do.

    A pass sends each node's matched-filter outputs (symbols x users) and a few small matrices. The cost is
    the mean log of the antennas' noise powers, which is what the likelihood falls with.
    """

    def __init__(
        self, x: Array, exchange: Exchange, form: Format, start: tuple[Array, Array, Array], control: Control, seed: int
    ) -> None:
        # A real sample has half the noise of the complex one with the same likelihood.
        self._width = 1.0 if x.dtype.kind == "c" else 2.0
        self.form, x = form, x.astype(complex, copy=False)
        self.antenna_energy = energy(x, 3)
        means, doubt, offsets = start
        frames, nodes, antennas, chips, _ = x.shape
        blank = np.zeros((frames, 1, x.shape[-1], means.shape[-1]), complex)
        gains = np.zeros((frames, nodes, antennas, means.shape[-1]), complex)
        codes, noise = np.zeros((frames, 1, chips, means.shape[-1]), complex), np.ones(gains.shape[:3])
        estimate = Estimate(blank, blank.real, blank, doubt, offsets, gains, codes, noise)
        self._start: Array | None = np.ascontiguousarray(means)
        self._seed = seed
        problem = Problem(x, 1, self.antenna_energy.sum(axis=2))
        super().__init__(problem, exchange, list(estimate), np.zeros((frames, 1)), control)

    def keep(self, frames: Array) -> None:
        super().keep(frames)
        self.form = self.form.select(frames)

    def step(self, iteration: int) -> Array:
        old, form, x = Estimate(*self.factors), self.form, self.problem.x
        means, self._start = old.means if self._start is None else self._start, None
        shape, gains, codes, noise = self._signatures(old, means, first=iteration == 0)

        weighted = (shape * self._weights(noise)[..., None, None] / self._width).conj()
        weighted, shape = (array.reshape(*x.shape[:2], -1, array.shape[-1]) for array in (weighted, shape))
        matched = x.reshape(*x.shape[:2], -1, x.shape[-1]).swapaxes(-1, -2) @ weighted
        gram = weighted.swapaxes(-1, -2) @ shape
        if form.on_real_axis:
            matched, gram = matched.real, gram.real
        own_cost = np.log(np.where(noise > 0, noise, 1)).sum(axis=2)
        matched, gram, self.cost = self.exchange.total(matched, gram, own_cost)

        length = x.shape[-1] if form.max_offset else 0
        phases = carrier.turns(np.broadcast_to(old.offsets, gram.shape[:3]), length)
        estimates, variances, new_means, doubt = detect_jointly(
            matched + 0j, gram + 0j, phases, form.points, form.pilots, form.on_real_axis
        )
        offsets = old.offsets + carrier.remaining_offsets(estimates, new_means) if length else old.offsets
        self.factors = list(Estimate(estimates, variances, new_means, doubt, offsets, gains, codes, noise))
        change = np.abs(new_means[:, :, : means.shape[2]] - means) ** 2
        spacing = np.abs(form.points[1:] - form.points[0]).min() ** 2 / 2
        settled = change.mean(axis=2).max(axis=-1) <= self.control.tolerance * spacing
        return self.exchange.decide(settled & (means.shape == new_means.shape or iteration > 0))

    def _weights(self, noise: Array) -> Array:
        return np.where(noise > 0, 1 / np.where(noise > 0, noise, 1), 0)

    def _signatures(self, old: Estimate, means: Array, first: bool) -> tuple[Array, Array, Array, Array]:
        """Signatures, gains, codes and each antenna's noise power, which is 0 for a silent one."""
        form, length = self.form, means.shape[2]
        x = self.problem.x[..., :length]
        heard = self.antenna_energy if length == self.problem.x.shape[-1] else energy(x, 3)
        moments = Moments.of(x, means * carrier.turns(old.offsets, length) if form.max_offset else means, old.doubt)
        if form.basis is not None:
            offsets = old.offsets if form.max_offset else None
            shape, gains, codes = signatures.on_known_codes(moments, form.basis, offsets)
        else:
            codes = signatures.first_codes(moments.unstructured(), self.exchange, self._seed) if first else old.codes
            shape, gains, codes = signatures.rank_one(moments, codes, self._weights(old.noise), self.exchange)

        samples = x.shape[3] * length
        fitted = means.shape[-1] * (1 if form.basis is None else form.basis.shape[-1])
        power = self.antenna_energy / self.problem.x[0, 0, 0].size
        noise = moments.residual(shape, heard) / max(samples - fitted, 1)
        if samples - fitted < 8:
            # Too few samples are left to measure the noise by, and a detector that is too sure locks up.
            noise = np.maximum(noise, 0.02 * power)
        return shape, gains, codes, np.maximum(noise, 1e-11 * power)
