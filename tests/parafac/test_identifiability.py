from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdma_rx.parafac.identifiability import (
    diagonalisation_bound,
    generic_bound,
    kruskal_bound,
    kruskal_condition,
    kruskal_rank,
    minor_condition,
)


def random_factors(sizes, rank):
    rng = np.random.default_rng(0)
    return [rng.normal(size=(size, rank)) + 1j * rng.normal(size=(size, rank)) for size in sizes]


@pytest.mark.parametrize(
    ("bound", "expected"),
    [
        (kruskal_bound, [4, 6, 8, 10, 12, 14]),
        (diagonalisation_bound, [4, 9, 14, 21, 30, 40]),
        (generic_bound, [4, 9, 16, 25, 36, 49]),
    ],
)
def test_the_published_table_for_long_frames(bound, expected):
    assert [bound(size, size, 1000) for size in range(3, 9)] == expected
    assert [bound(1000, size, size) for size in range(3, 9)] == expected


def test_generic_bound_of_cubes_and_thin_tensors():
    # Cubes of side 4 have two decompositions at rank 6, although they have entries to spare.
    assert [generic_bound(n, n, n) for n in range(2, 7)] == [2, 3, 5, 9, 13]
    assert generic_bound(2, 8, 128) == 8  # a matrix pencil
    assert generic_bound(1, 8, 128) == generic_bound(1, 1, 1) == 1


@given(st.lists(st.integers(1, 12), min_size=2, max_size=5))
def test_kruskal_bound_is_the_last_rank_that_meets_the_inequality(sizes):
    met = [r for r in range(1, 99) if sum(min(size, r) for size in sizes) >= 2 * r + len(sizes) - 1]
    assert kruskal_bound(*sizes) == max(met, default=1)


def test_generic_bound_is_the_sharpest_and_never_falls_with_size():
    for sizes in product(range(1, 13), repeat=3):
        assert kruskal_bound(*sizes) <= generic_bound(*sizes) <= generic_bound(sizes[0] + 1, *sizes[1:])


@given(st.integers(1, 5), st.integers(1, 7), st.integers(0, 999))
def test_kruskal_rank_matches_its_definition(rows, columns, seed):
    matrix = np.random.default_rng(seed).choice([-1, 0, 1, 1j], size=(rows, columns))
    independent = [
        all(np.linalg.matrix_rank(matrix[:, subset]) == k for subset in combinations(range(columns), k))
        for k in range(1, columns + 1)
    ]
    assert kruskal_rank(matrix * np.logspace(-12, 12, columns)) == sum(independent)


@pytest.mark.parametrize("size", [3, 4, 5, 6])
def test_conditions_on_random_factors_end_at_their_bounds(size):
    sizes = size, size, 50
    for condition, bound in (kruskal_condition, kruskal_bound), (minor_condition, diagonalisation_bound):
        assert condition(random_factors(sizes, 1))
        assert condition(random_factors(sizes, bound(*sizes)))
        assert not condition(random_factors(sizes, bound(*sizes) + 1))


def test_two_users_with_one_code_fail_both_conditions():
    gains, codes, symbols = random_factors((9, 8, 20), 3)
    codes[:, 2] = -codes[:, 0]
    assert not kruskal_condition([gains, codes, symbols])
    assert not minor_condition([gains, codes, symbols])


def test_the_condition_can_be_decided_where_a_kruskal_rank_cannot():
    assert kruskal_condition(random_factors((40, 20, 50), 40))


def test_a_fourth_mode_helps():
    assert kruskal_condition(random_factors((3, 3, 3, 4), 5))
    assert not kruskal_condition(random_factors((3, 3, 3, 3), 5))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kruskal_rank(random_factors([20], 40)[0]), "limit is 20,000"),
        (lambda: kruskal_rank([1, 2]), "matrices"),
        (lambda: kruskal_rank([[np.nan]]), "NaN"),
        (lambda: kruskal_condition([np.eye(2), np.eye(3)]), "same number of columns"),
        (lambda: minor_condition([np.eye(2)] * 4), "not 4"),
        (lambda: generic_bound(0, 2, 2), "not 0"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
