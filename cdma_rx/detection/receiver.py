"""The receiver as one node runs it: from samples to decisions, talking only through the exchange."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cdma_rx._typing import Array
from cdma_rx.detection import signatures, unmixing
from cdma_rx.detection.ambiguity import Resolved, assign, reorder, resolve
from cdma_rx.detection.counting import count_users
from cdma_rx.detection.format import Format
from cdma_rx.detection.noise import levelling, noise_floors
from cdma_rx.detection.offsets import turns
from cdma_rx.detection.refinement import Estimate, Refinement
from cdma_rx.detection.soft_kernels import soft_symbols
from cdma_rx.detection.trust import judge
from cdma_rx.network.exchange import Exchange
from cdma_rx.parafac import kernels
from cdma_rx.parafac.loop import Control, Run
from cdma_rx.parafac.model import Point, Problem, energy, put
from cdma_rx.parafac.search import Method, Search, symbol_subspace
from cdma_rx.parafac.subspace import Subspace, gaussian


@dataclass(frozen=True)
class Settings:
    """How to receive. ``users`` is None if they are to be counted; ``algorithm`` may also be "pilots"."""

    users: int | None
    algorithm: str = "auto"
    variant: str = "default"
    seed: int = 0
    refine: bool = True
    passes: int | None = None


def receive(x: Array, exchange: Exchange, rows: Array, form: Format, settings: Settings) -> dict[str, Array]:
    """Decode ``x`` (frames, held nodes, antennas, chips, symbols). ``rows`` is every node's antenna count.

    Returns arrays (frames, held nodes or 1, ...), padded with zeros to the most users of any frame.
    """
    weights = np.ones(x.shape[:3])
    if settings.variant != "paper" and rows.sum() > 1:
        weights = levelling(noise_floors(x), exchange, slack=2.0)
        x = x * weights[..., None, None] if (weights != 1).any() else x
    if settings.users is not None:
        result = _Receiver(x, exchange, rows, form, settings, settings.users).result()
    else:
        counts = count_users(x, exchange, int(rows.sum()), settings.seed)
        result = {}
        for users in np.unique(counts)[::-1].tolist():
            frames = np.flatnonzero(counts == users)
            part = _Receiver(x[frames], exchange.select(frames), rows, form, settings, users).result()
            for name, array in part.items():
                whole = result.setdefault(name, np.zeros((len(x), x.shape[1], *array.shape[2:]), array.dtype))
                whole[(frames, slice(None), *map(slice, array.shape[2:]))] = array
    result["gains"], result["noise"] = result["gains"] / weights[..., None], result["noise"] / weights**2
    return result


class _Receiver:
    """The work on frames that have the same number of users."""

    def __init__(self, x: Array, exchange: Exchange, rows: Array, form: Format, settings: Settings, users: int) -> None:
        self.x, self.exchange, self.rows, self.form, self.settings, self.users = x, exchange, rows, form, settings, users
        self.method = Method(users, settings.algorithm, settings.variant, settings.seed)
        self._subspace: Subspace | None = None
        self._has_subspace = np.zeros(len(x), bool)

    def result(self) -> dict[str, Array]:
        if self.settings.refine:
            estimate, llrs, reliable = self._refined()
        else:
            estimate = self._plain()
            llrs, reliable = judge(estimate, self.form)
        (gain_gram,) = self.exchange.average(kernels.gram(np.ascontiguousarray(estimate.gains)))
        kept = {name: getattr(estimate, name) for name in ("estimates", "offsets", "gains", "codes", "noise")}
        users = np.full((len(self.x), 1), self.users)
        return kept | {"llrs": llrs, "reliable": reliable, "users": users, "gain gram": gain_gram}

    def _part(self, frames: Array) -> tuple[Array, Exchange, Format]:
        return self.x if len(frames) == len(self.x) else self.x[frames], self.exchange.select(frames), self.form.select(frames)

    def _plain(self) -> Estimate:
        frames = np.arange(len(self.x))
        run = Search(Problem.of(self.x), self.exchange, self.method, self.rows).fit()
        resolved, noise = self._from_run(run, frames)
        gains, codes = (reorder(factor, resolved.order) for factor in run.factors[:2])
        codes, lengths = kernels.unit_columns(np.ascontiguousarray(codes + 0j))
        means, doubt = soft_symbols(resolved.estimates, resolved.variance, self.form.points, self.form.pilots)
        gains = gains * lengths * resolved.scale[:, :, None]
        noise = noise[..., None] * (energy(self.x, 3) > 0)
        return Estimate(resolved.estimates, resolved.variance[:, :, None], means, doubt, resolved.offsets, gains, codes, noise)

    def _from_run(self, run: Run, frames: Array) -> tuple[Resolved, Array]:
        """A fit's symbols with the variance that least squares gives them, and the noise power."""
        x, exchange, _ = self._part(frames)
        point = Point(Problem.of(x), run.factors)
        cost, gram = exchange.total(point.cost(), point.gram(0) * point.gram(1))
        antennas, (chips, length) = int(self.rows.sum()), x.shape[3:]
        noise = np.abs(cost) / max(antennas * chips * length - self.users * (antennas + chips + length - 2), 1)
        identity = np.broadcast_to(np.eye(self.users, dtype=gram.dtype), gram.shape).copy()
        inverse = np.abs(kernels.solve(gram, identity, 0 * identity).diagonal(axis1=-2, axis2=-1))
        variance = noise[..., None] * inverse * (1 if x.dtype.kind == "c" else 2)
        return self._resolve(run.factors[2], variance, frames), noise

    def _resolve(self, columns: Array, variance: Array, frames: Array) -> Resolved:
        x, exchange, form = self._part(frames)
        order = None
        if form.basis is not None and not len(form.pilots):
            shapes = signatures.Moments.of(x, np.ascontiguousarray(columns), 0 * variance).unstructured()
            order = exchange.decide(assign(signatures.code_scores(shapes, form.basis, exchange)[:, :1]))[:, None]
        columns = np.broadcast_to(columns, np.broadcast_shapes(columns.shape, variance[:, :, None].shape))
        resolved = resolve(columns, variance, form, exchange, order)
        return resolved._replace(estimates=np.ascontiguousarray(resolved.estimates))

    def _refined(self) -> tuple[Estimate, Array, Array]:
        """Refine from one start after another, for the frames in which some user is still in doubt."""
        pending = np.arange(len(self.x))
        best: list[Array] = []
        for attempt, start in enumerate(self._starts()):
            x, exchange, form = self._part(pending)
            control = Control(self.settings.passes or 20, TOL, 0.0)
            run = Refinement(x, exchange, form, start(pending, best), control, self.settings.seed).run()
            found = [*run.factors, *judge(Estimate(*run.factors), form), run.cost]
            repeated = np.zeros((len(pending), 1), bool)
            if not best:
                best = found
            else:
                # In units of log-likelihood.
                gain = (best[-1][pending] - run.cost) * x[0, 0, 0].size
                better, repeated = exchange.decide(gain > 0), np.abs(gain) < REP
                best = [put(whole, pending[better], part[better]) for whole, part in zip(best, found, strict=True)]
            pending = pending[~exchange.decide(best[-2][pending].all(axis=-1) | repeated)]
            if not len(pending):
                break
        return Estimate(*best[:-3]), best[-3], best[-2]

    def _starts(self) -> list[Callable]:
        form, settings, users = self.form, self.settings, self.users
        if settings.algorithm == "pilots":
            return [self._pilot_start]
        has_subspace = users <= min(self.x.shape[-1], self.rows.sum() * self.x.shape[3])
        starts = [self._fit_start] if form.basis is None or form.basis.shape[-1] == 1 or not has_subspace else []
        if form.basis is not None and has_subspace:
            starts.insert(0, self._code_start)
        if form.trains:
            starts.insert(0 if settings.algorithm == "auto" and settings.variant != "paper" else 1, self._pilot_start)
        if has_subspace and users > 1:
            starts += [lambda frames, best, n=n: self._modulus_start(frames, best, n) for n in range(NMOD)]
        return starts

    def subspace(self, frames: Array) -> Subspace:
        missing = frames[~self._has_subspace[frames]]
        if len(missing):
            x, exchange, _ = self._part(missing)
            found = symbol_subspace(x, exchange, self.users, self.settings.seed)
            if self._subspace is None:
                self._subspace = Subspace(*(np.zeros((len(self.x), *a.shape[1:]), a.dtype) for a in (found.basis, found.powers)))
            self._subspace.basis[missing], self._subspace.powers[missing] = found.basis, found.powers
            self._has_subspace[missing] = True
        return self._subspace.select(frames)

    def _soft(self, resolved: Resolved) -> tuple[Array, Array, Array]:
        return *soft_symbols(resolved.estimates, np.ascontiguousarray(resolved.variance), self.form.points, self.form.pilots), resolved.offsets

    def _pilot_start(self, frames, best):
        zeros = np.zeros((len(frames), 1, self.users))
        return np.tile(self.form.pilots, (len(frames), 1, 1, 1)), zeros, zeros.copy()

    def _fit_start(self, frames, best):
        x, exchange, _ = self._part(frames)
        method = replace(self.method, tolerance=FTOL, restarts=1)
        search = Search(Problem.of(x), exchange, method, self.rows)
        compress = self.settings.variant != "paper" and x.shape[-1] > 3 * self.users
        run = search.in_subspace(self.subspace(frames)) if compress else search.fit()
        return self._soft(self._from_run(run, frames)[0])

    def _from_columns(self, columns, frames):
        (columns,) = self.exchange.select(frames).agree(columns)
        return self._soft(self._resolve(columns, 0.05 * (np.abs(columns) ** 2).mean(axis=2), frames))

    def _code_start(self, frames, best):
        x, exchange, form = self._part(frames)
        return self._from_columns(unmixing.by_codes(x, self.subspace(frames), form.basis, exchange), frames)

    def _modulus_start(self, frames, best, attempt):
        basis = self.subspace(frames).basis[:, :1] + 0j
        start = gaussian(np.random.default_rng([self.settings.seed, attempt]), basis.shape[2:], basis.dtype)
        if attempt % 2 == 0:
            estimate = Estimate(*(a[frames, :1] for a in best[:-3]))
            keep = best[-2][frames, :1, None]
            start = np.where(keep, estimate.means * turns(estimate.offsets, basis.shape[2]), 0.1 * start)
        return self._from_columns(unmixing.by_modulus(basis, start, self.form.on_real_axis), frames)
import os
TOL=float(os.environ.get("TOL",2e-3));REP=float(os.environ.get("REP",3));NMOD=int(os.environ.get("NMOD",4));FTOL=float(os.environ.get("FTOL",1e-3))
