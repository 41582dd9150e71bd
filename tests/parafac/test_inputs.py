"""Inputs that trip up tools of this kind."""

import networkx as nx
import numpy as np
import pytest

from cdma_rx import Network, SeparationWarning, decompose
from tests.tensors import draw

ALGORITHMS = ["auto", "als", "lm"]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("init", ["auto", "random"])
def test_a_rank_above_the_true_one_still_fits_exactly(algorithm, init):
    cases = [
        (np.ones((2, 3, 4)), 2),
        (np.ones((2, 3, 4)), 7),
        (draw((5, 6, 30), 2)[0], 4),
        (draw((3, 3, 9), 2)[0], 4),
    ]
    for x, rank in cases:
        fit = decompose(x, rank, algorithm, init=init)
        assert all(np.isfinite(factor).all() for factor in fit.factors)
        assert fit.residual < 1e-9


@pytest.mark.parametrize("algorithm", ["als", "lm"])
def test_the_published_recursion_survives_singular_matrices(algorithm):
    assert np.isfinite(decompose(np.ones((2, 3, 4)), 2, algorithm, variant="paper").reconstruction()).all()


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_scale_of_the_data_does_not_matter(algorithm, scale):
    x, _ = draw((6, 5, 30), 3, snr_db=10)
    assert decompose(x * scale, 3, algorithm).reconstruction() / scale == pytest.approx(
        decompose(x, 3, algorithm).reconstruction(), abs=1e-7
    )


def test_types_and_memory_layouts_give_what_their_double_copies_give():
    counting, waves = np.arange(24).reshape(3, 4, 2), draw((6, 8, 10), 2, snr_db=10)[0]
    for x in (
        counting,
        counting.astype(np.int8),
        counting.astype(np.float32),
        counting.astype(">f8"),
        counting.tolist(),
        waves.astype(np.complex64),
        np.asfortranarray(waves),
        waves[::2, ::-1, 1::3],
    ):
        copy = np.array(x, dtype=np.result_type(np.asarray(x), float), order="C")
        assert np.array_equal(decompose(x, 2).reconstruction(), decompose(copy, 2).reconstruction())


@pytest.mark.parametrize("algorithm", ["als", "lm"])
def test_read_only_data_and_starts_are_left_alone(algorithm):
    x, start = draw((4, 5, 6), 2, snr_db=20)
    copies = [array.copy() for array in (x, *start)]
    for array in (x, *start):
        array.setflags(write=False)
    assert decompose(x, 2, algorithm, init=start).residual < 0.11
    assert all(map(np.array_equal, (x, *start), copies))


@pytest.mark.parametrize("options", [{}, {"init": "random"}, {"variant": "paper", "max_iterations": 5}])
def test_a_seed_fixes_the_result_and_the_global_generator_is_untouched(options):
    x, network = draw((4, 5, 6), 2, snr_db=20)[0], Network("cycle:4", link_snr_db=30)
    before = np.random.get_state()  # noqa: NPY002
    first, again, other = (decompose(x, 2, "dals", network, seed, **options).factors[1] for seed in (5, 5, 6))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert all(map(np.array_equal, before, np.random.get_state()))  # noqa: NPY002


@pytest.mark.parametrize("algorithm", ["auto", "dlm"])
@pytest.mark.parametrize("settings", [{}, {"rounds": 2, "packet_loss": 0.1, "link_snr_db": 50}])
def test_a_frame_does_not_depend_on_its_batch(algorithm, settings):
    x, network = draw((5, 4, 20), 4, snr_db=5, frames=(6,))[0], Network("cycle:5", **settings)
    together = decompose(x, 4, algorithm, network, batched=True)
    for frame in range(6):
        alone = decompose(x[frame], 4, algorithm, network, first_frame=frame)
        assert np.array_equal(alone.reconstruction(), together.reconstruction()[frame])
        assert alone.traffic == together.traffic[frame]


def test_a_silent_node_is_named_and_the_others_go_on():
    x, _ = draw((5, 4, 20), 3)
    x[0] = 0
    with pytest.warns(SeparationWarning, match="node 'a' is silent"):
        fit = decompose(x, 3, network=nx.cycle_graph("abcde"))
    assert fit.residual < 1e-10
    assert np.array_equal(fit.at_node("d").factors[1], fit.at_node(3).factors[1])


def test_a_centralised_algorithm_says_that_it_leaves_the_network_out():
    with pytest.warns(UserWarning, match="centralised"):
        assert decompose(draw((5, 4, 20), 3)[0], 3, "als", "cycle:5").traffic.scalars == 0


def spoiled(value):
    x = np.ones((3, 4, 5))
    x[2, 1, 3] = value
    return x


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x": np.zeros((3, 4, 5))}, "all zeros"),
        ({"x": spoiled(np.nan)}, r"node 2, index \(2, 1, 3\)"),
        ({"x": spoiled(-np.inf)}, r"node 2, index \(2, 1, 3\)"),
        ({"x": spoiled(1e200)}, "rescale"),
        ({"x": np.ones((4, 4, 5))}, "4 rows .* 3 nodes"),
        ({"x": [np.ones((1, 4, 5))] * 2}, "2 nodes, but the network has 3"),
        ({"x": [np.ones((1, 4, n)) for n in (5, 5, 6)]}, "differ only in the local modes"),
        ({"x": np.ones(3)}, "at least 2 modes"),
        ({"x": np.ones((3, 0, 5))}, "none empty"),
        ({"x": "text"}, "numbers"),
        ({"rank": 0}, "rank"),
        ({"rank": 2.5}, "rank"),
        ({"algorithm": "dlms"}, "Did you mean 'dlm'"),
        ({"algorithm": "tracking", "variant": "paper"}, "no algorithm"),
        ({"algorithm": "tracking", "network": Network("path:3", link_snr_db=30)}, "link noise"),
        ({"init": [np.ones((3, 2))] * 3}, r"init\[1\] .* \(4, 2\)"),
        ({"local_modes": (0, 1)}, "must be a list"),
        ({"local_modes": (0, 1, 2)}, "leave one shared"),
        ({"callback": print}, "single run"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        decompose(**{"x": spoiled(2), "rank": 2, "network": "path:3"} | changes)
