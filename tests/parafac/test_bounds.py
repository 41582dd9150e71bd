import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdma_rx import cramer_rao_bound, decompose


def gaussian(rng, shape, real):
    return rng.normal(size=shape) if real else (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5


def tensor(factors):
    return np.einsum(
        *(item for mode, f in enumerate(factors) for item in (f, [mode, 9])), range(len(factors))
    )


@given(
    st.sampled_from([(5, 3, 7), (2, 4, 4), (2, 2, 3, 6)]),
    st.integers(1, 3),
    st.booleans(),
    st.integers(0, 99),
)
def test_matches_the_pseudo_inverse_of_a_dense_jacobian(sizes, rank, real, seed):
    rng = np.random.default_rng(seed)
    factors = [gaussian(rng, (size, rank), real) for size in sizes]
    # The tensor is linear in each factor, so a unit matrix in its place gives a column of the Jacobian.
    jacobian = [
        tensor([*factors[:mode], unit, *factors[mode + 1 :]]).ravel()
        for mode, size in enumerate(sizes)
        for unit in np.eye(size * rank).reshape(-1, size, rank)
    ]
    errors = np.linalg.pinv(np.transpose(jacobian), rcond=1e-10).reshape(sum(sizes), rank, -1)
    expected = [
        [
            np.linalg.norm(block[:, r] - np.outer(f[:, r], np.linalg.pinv(f[:, [r]]) @ block[:, r])) ** 2
            for r in range(rank)
        ]
        / np.linalg.norm(f, axis=0) ** 2
        for f, block in zip(factors, np.split(errors, np.cumsum(sizes)[:-1]), strict=True)
    ]
    np.testing.assert_allclose(cramer_rao_bound(factors, 0.3), 0.3 * np.array(expected), rtol=1e-5)


@pytest.mark.parametrize("real", [True, False])
def test_lm_reaches_the_bound_at_high_snr(real):
    rng, trials, variance = np.random.default_rng(1), 400, 1e-4
    factors = [gaussian(rng, (size, 3), real) for size in (6, 5, 20)]
    x = tensor(factors) + variance**0.5 * gaussian(rng, (trials, 6, 5, 20), real)
    fit = decompose(x, 3, algorithm="lm", batched=True)
    measured = []
    for truth, found in zip(factors, fit.factors, strict=True):
        lengths = np.linalg.norm(truth, axis=0)[:, None] * np.linalg.norm(found, axis=1)[:, None]
        cosines = (np.abs(truth.conj().T @ found) / lengths).max(axis=2)
        measured.append((1 - cosines**2).mean(axis=0))
    ratios = measured / cramer_rao_bound(factors, variance)
    np.testing.assert_allclose(ratios, 1, atol=0.15)
    assert ratios.mean() == pytest.approx(1, abs=0.05)


def test_only_the_users_who_share_a_code_are_undetermined():
    rng = np.random.default_rng(2)
    gains, codes, symbols = (gaussian(rng, (size, 3), False) for size in (4, 4, 100_000))
    codes[:, 1] = codes[:, 0]
    undetermined = np.isinf(cramer_rao_bound([gains * [1, 1, 1e-9], codes, symbols], 1))
    assert undetermined.tolist() == [[True, True, False], [False] * 3, [True, True, False]]


@pytest.mark.parametrize(
    ("factors", "variance", "message"),
    [
        ([np.eye(2, 3)] * 3, 1, "component 2 is zero"),
        ([np.eye(2)] * 3, -1, "-1"),
        ([np.eye(40)] * 3, 1, "limit"),
    ],
)
def test_refusals(factors, variance, message):
    with pytest.raises(ValueError, match=message):
        cramer_rao_bound(factors, variance)
