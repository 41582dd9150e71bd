"""DALS for one round per average, by dynamic consensus."""

import numpy as np

from cdma_rx._typing import Array
from cdma_rx.parafac import kernels
from cdma_rx.parafac.loop import Algorithm
from cdma_rx.parafac.model import Point

_VOTE_EVERY = 10


class Tracking(Algorithm):
    """Nodes track the averages of the normal equations instead of computing them anew.

    In each iteration a node sends one message: its running estimates of the averages, plus the change of
    its own terms since the last iteration, and its shared factors. Weights that keep the network's mean
    then make the estimates converge with the factors. The factors move only part of the way to their
    least-squares values, less on slower graphs, so that the estimates keep up.
    """

    default_iterations = 2000

    def prepare(self) -> None:
        network = self.exchange.network
        if network.link_snr_db is not None or (network.packet_loss and not self.exchange.unanimous):
            raise ValueError(
                "link noise and lost packets pile up in algorithm='tracking': use 'dals' or 'dlm'"
            )
        self.share = min(1 - network.convergence_factor, 0.5) * 0.5
        self.own = self._own_terms()
        self.tracked = self.exchange.average(*self.own)
        self.cost = self.voted_cost = self.tracked[0]

    def _own_terms(self) -> list[Array]:
        point = Point(self.problem, self.factors)
        terms = [point.solve_local()]
        self.factors = point.factors
        return terms + [term for mode in self.problem.shared for term in point.normal_equations(mode)]

    def step(self, iteration: int) -> Array:
        local = self.problem.local
        equations = zip(self.factors[local:], self.tracked[1::2], self.tracked[2::2], strict=True)
        shared = [
            old + self.share * (kernels.solve(gram, target, old) - old) for old, gram, target in equations
        ]
        self.factors = self.factors[:local] + shared
        own = self._own_terms()
        changed = [tracked + new - old for tracked, new, old in zip(self.tracked, own, self.own, strict=True)]
        mixed = self.exchange.average_once(*changed, *shared)
        self.own, self.tracked = own, mixed[: len(own)]
        self.factors = self.factors[:local] + mixed[len(own) :]
        self.cost = np.abs(self.tracked[0])
        if (iteration + 1) % _VOTE_EVERY:
            return np.zeros(len(self.cost), bool)
        change, self.voted_cost = np.abs(self.voted_cost - self.cost), self.cost
        return self.exchange.decide(self.settled(change <= _VOTE_EVERY * self.control.tolerance * self.cost))
