"""The iterations, against dense references."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdma_rx import Network, decompose
from tests.tensors import draw, gaussian, tensor


def iterates(x, rank, algorithm, network, **options):
    seen = []
    decompose(x, rank, algorithm, network, callback=lambda fit: seen.append(fit.factors), **options)
    return seen


def jacobian(factors):
    """The model is linear in each entry, so setting one factor to a unit matrix gives an exact column."""
    columns = []
    for mode, factor in enumerate(factors):
        for unit in np.eye(factor.size):
            columns.append(
                tensor([*factors[:mode], unit.reshape(factor.shape), *factors[mode + 1 :]]).ravel()
            )
    return np.array(columns).T


def dense_step(x, factors, damping):
    """All factors after one LM step, with ``damping(diagonal of the Hessian)`` on the shared ones."""
    j = jacobian(factors)
    hessian = j.conj().T @ j
    added = damping(hessian.diagonal().real) * (np.arange(len(hessian)) >= factors[0].size)
    step = np.linalg.solve(hessian + np.diag(added), j.conj().T @ (x - tensor(factors)).ravel())
    parts = np.split(step, np.cumsum([factor.size for factor in factors[:-1]]))
    return [factor + part.reshape(factor.shape) for factor, part in zip(factors, parts, strict=True)]


def least_squares(x, factors, mode):
    basis = jacobian([factors[mode][:1], *factors[:mode], *factors[mode + 1 :]])[:, : factors[0].shape[1]]
    return np.linalg.lstsq(basis, np.moveaxis(x, mode, -1).reshape(len(basis), -1))[0].T


@pytest.mark.parametrize("variant", ["default", "paper"])
@pytest.mark.parametrize("algorithm", ["als", "lm"])
@pytest.mark.parametrize("consensus", ["exact", "flooding"])
def test_exact_averages_give_the_centralised_iterates(algorithm, variant, consensus):
    x, _ = draw((9, 4, 10), 4, snr_db=20)
    options = {"variant": variant, "init": draw(x.shape, 4, seed=1)[1], "max_iterations": 15, "tolerance": 0}
    central = iterates(x, 4, algorithm, None, **options)
    spread = iterates(x, 4, f"d{algorithm}", Network("paley:9", consensus), **options)
    assert len(central) == len(spread) == 15
    for ours, theirs in zip(spread, central, strict=True):
        for one, other in zip(ours, theirs, strict=True):
            assert np.linalg.norm(one - other) < 1e-8 * np.linalg.norm(other)


@pytest.mark.parametrize("algorithm", ["als", "lm"])
def test_the_whole_default_fit_equals_the_centralised_one(algorithm):
    x, _ = draw((9, 8, 64), 6, snr_db=10, frames=(5,))
    central = decompose(x, 6, algorithm, batched=True)
    spread = decompose(x, 6, f"d{algorithm}", "paley:9", batched=True)
    assert spread.history == pytest.approx(central.history, rel=1e-8, nan_ok=True)
    assert np.abs(spread.reconstruction() - central.reconstruction()).max() < 1e-7


@given(st.sampled_from([(6, 4, 5), (3, 3, 14), (3, 2, 3, 4)]), st.integers(0, 100))
def test_one_published_dlm_step_is_a_dense_complex_jacobian_solve(shape, seed):
    x, start = gaussian(np.random.default_rng(seed), *shape), draw(shape, 3, seed + 1)[1]
    fit = decompose(x, 3, "dlm", "path:3", variant="paper", init=start, max_iterations=1, damping=0.1)
    for ours, dense in zip(fit.factors, dense_step(x, start, lambda _: 0.1), strict=True):
        assert ours == pytest.approx(dense, abs=1e-8)


@given(st.sampled_from([(6, 4, 5), (3, 3, 14), (3, 2, 3, 4)]), st.integers(0, 100))
def test_one_default_dlm_step_is_a_dense_complex_jacobian_solve(shape, seed):
    x, start = gaussian(np.random.default_rng(seed), *shape), draw(shape, 3, seed + 1)[1]
    start[0] = least_squares(x, start, 0)
    fit = decompose(x, 3, "dlm", "path:3", init=start, max_iterations=1, damping=2.0)
    for ours, dense in zip(fit.factors[1:], dense_step(x, start, lambda d: 2 * d)[1:], strict=True):
        assert ours == pytest.approx(dense / np.linalg.norm(dense, axis=0), abs=1e-8)


def test_one_published_dals_iteration_is_three_least_squares_solves():
    x, factors = draw((6, 4, 5), 3, snr_db=0)[0], draw((6, 4, 5), 3, seed=1)[1]
    fit = decompose(x, 3, "dals", "cycle:6", variant="paper", init=list(factors), max_iterations=1)
    for mode in (1, 2, 0):
        factors[mode] = least_squares(x, factors, mode)
    for ours, dense in zip(fit.factors, factors, strict=True):
        assert ours == pytest.approx(dense)


@pytest.mark.parametrize("init", ["auto", "random"])
@pytest.mark.parametrize("algorithm", ["auto", "als", "lm"])
@given(seed=st.integers(0, 1000))
def test_noiseless_fits_are_exact_and_the_cost_never_rises(algorithm, init, seed):
    fit = decompose(draw((5, 6, 20), 3, seed)[0], 3, algorithm, seed=seed, init=init)
    assert fit.residual < 1e-10
    assert (np.diff(fit.history) <= 1e-13 * fit.history[:-1] ** 0.5 + 1e-26).all()


def test_the_published_recursion_sends_what_its_equations_say():
    network, x = Network("paley:9", "best-constant", 3), draw((9, 4, 10), 4)[0]
    dals, dlm = (
        decompose(x, 4, name, network, variant="paper", max_iterations=7) for name in ("dals", "dlm")
    )
    assert (dals.traffic.rounds, dals.traffic.scalars) == (7 * 2 * 3, 7 * 3 * 36 * (16 + 16 + 16 + 40))
    assert (dlm.traffic.messages, dlm.traffic.scalars) == (7 * 3 * 36, 7 * 3 * 36 * (56 * 56 + 56))


@pytest.mark.parametrize("variant", ["default", "paper"])
@pytest.mark.parametrize("algorithm", ["dals", "dlm"])
def test_a_change_at_one_node_travels_one_hop_a_round(algorithm, variant):
    x, _ = draw((60, 4, 6), 2, snr_db=20)
    changed = x.copy()
    changed[-1] *= 3
    network = Network("path:60", "metropolis", rounds=2, repeats=1)
    options = {"variant": variant, "init": "random", "restarts": 0, "max_iterations": 2}
    one, other = (decompose(data, 2, algorithm, network, **options) for data in (x, changed))
    differs = (one.reconstruction() != other.reconstruction()).any(axis=(1, 2))
    # Votes start from node 0, which the change does not reach, so only the averages can carry it.
    vote_rounds = 59 * (variant == "default") * 2 * (2 if algorithm == "dlm" else 1)
    rounds = one.traffic.rounds - vote_rounds
    assert 0 < rounds < 20
    assert not differs[: 59 - rounds].any()
    assert differs[-3:].all()
