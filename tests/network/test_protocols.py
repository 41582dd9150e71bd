import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdma_rx import Network, Traffic, topology

EXACT = ["auto", "exact", "tree", "flooding", "finite-time"]
ASYMPTOTIC = ["best-constant", "constant", "metropolis", "max-degree", "chebyshev", "gossip"]
ODD_GRAPHS = {
    "one node": nx.empty_graph(1),
    "two nodes": nx.path_graph(2),
    "even ring": nx.cycle_graph(6),
    "star": nx.star_graph(5),
    "self-loops": nx.Graph([(0, 0), (0, 1), (1, 2), (2, 2)]),
    "repeated edges": nx.MultiGraph([(0, 1), (0, 1), (1, 2)]),
    "string labels": nx.Graph([("z", "a"), ("a", "m")]),
    "weights": nx.Graph([(0, 1, {"weight": 100.0}), (1, 2, {"weight": -3})]),
}


def noise(nodes, seed=0):
    return np.random.default_rng(seed).normal(size=(nodes, 3, 2)) @ [1, 1j]


@pytest.mark.parametrize("consensus", EXACT + ASYMPTOTIC)
def test_every_protocol_reaches_the_plain_average_on_odd_graphs(consensus):
    for name, graph in ODD_GRAPHS.items():
        values = noise(len(graph))
        assert np.abs(Network(graph, consensus).average(values) - values.mean(axis=0)).max() < 1e-9, name


@given(
    st.integers(2, 25),
    st.integers(0, 1000),
    st.sampled_from(["tree", "flooding", "finite-time", "chebyshev"]),
)
def test_message_by_message_runs_reach_the_average(nodes, seed, consensus):
    # Faint noise forces the simulator off its shortcuts.
    network = Network(topology(f"geometric:{nodes}", seed=seed), consensus, link_snr_db=300, packet_loss=0.3)
    values = noise(nodes, seed)
    assert np.abs(network.average(values) - values.mean(axis=0)).max() < 1e-9


@pytest.mark.parametrize(
    ("consensus", "published"), [("best-constant", 0.7119), ("max-degree", 0.7793), ("metropolis", 0.8126)]
)
def test_convergence_factors_of_the_cvx_example_graph(consensus, published):
    edges = "01 04 12 13 16 17 23 26 37 45 46 56 67"
    network = Network(nx.Graph([tuple(edge) for edge in edges.split()]), consensus, rounds=1)
    assert network.convergence_factor == pytest.approx(published, abs=5e-5)
    assert np.linalg.norm(network.average(np.eye(8)) - 1 / 8, 2) == pytest.approx(published, abs=5e-5)


@pytest.mark.parametrize("graph", [nx.cycle_graph(100), nx.path_graph(50), nx.barbell_graph(10, 10), "lab"])
def test_finite_time_is_exact_where_rounding_threatens(graph, request):
    if graph == "lab":
        graph = topology(request.getfixturevalue("data") / "topologies" / "mote_locs.txt", radius=6)
    assert np.abs(Network(graph, "finite-time").average(np.eye(len(graph))) - 1 / len(graph)).max() < 1e-9


def test_finite_time_takes_one_round_for_each_distinct_eigenvalue():
    assert Network("paley:9", "finite-time").cost == Traffic(2, 72, 72)
    assert Network("cycle:100", "finite-time").cost.rounds == 50


def test_chebyshev_attains_the_chebyshev_polynomial():
    rho = Network("cycle:20", "best-constant", 1).convergence_factor
    network = Network("cycle:20", "chebyshev", 12)
    expected = 1 / np.cosh(12 * np.arccosh(1 / rho))
    assert np.linalg.norm(network.average(np.eye(20)) - 1 / 20, 2) == pytest.approx(expected)
    assert network.convergence_factor == pytest.approx(expected)


@pytest.mark.parametrize("consensus", ASYMPTOTIC)
@pytest.mark.parametrize("nodes", [12, 140])
def test_in_t_rounds_a_value_travels_t_hops_at_most(consensus, nodes):
    reach = Network(f"path:{nodes}", consensus, rounds=4).average(np.eye(nodes))
    hops = np.abs(np.subtract.outer(range(nodes), range(nodes)))
    assert not reach[hops > 4].any()
    assert reach[hops == 2].any()


def test_costs_follow_from_the_graph():
    assert Network("paley:9", "best-constant", 3, sequences=2).cost == Traffic(6, 216, 216)
    assert Network("path:9", "tree").cost == Traffic(8, 16, 16)
    assert Network("path:9", "flooding").cost == Traffic(8, 72, 72)


def test_own_weights_and_own_step():
    matrix = np.array([[0.7, 0.3, 0], [0.3, 0.3, 0.4], [0, 0.4, 0.6]])
    assert Network("path:3", weights=matrix, rounds=2).average(np.eye(3)) == pytest.approx(matrix @ matrix)
    assert Network("path:3", step=0.25, rounds=1).average([4, 0, 0]) == pytest.approx([3, 1, 0])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"consensus": "metroplis"}, "Did you mean 'metropolis'"),
        ({"rounds": 0}, "rounds"),
        ({"rounds": 1.5}, "1.5"),
        ({"step": 0.9}, "does not converge"),
        ({"weights": np.full((3, 3), 1 / 3)}, "not neighbours"),
        ({"weights": np.eye(3) / 2}, "sum to 1"),
        ({"weights": np.eye(3)}, "do not converge"),
        ({"consensus": "custom"}, "weights"),
        ({"consensus": "exact", "link_snr_db": 30}, "ideal links"),
        ({"packet_loss": 1}, "packet_loss"),
        ({"link_snr_db": np.nan}, "link_snr_db"),
        ({"failures": {7: 1}}, "node 7"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        Network("path:3", **settings)


def test_bad_values_are_named():
    with pytest.raises(ValueError, match=r"3 nodes, not shape \(4,\)"):
        Network("path:3").average(np.ones(4))
    with pytest.raises(ValueError, match=r"node 1, index \(0,\)"):
        Network("path:3").average([[0], [np.inf], [0]])


@pytest.mark.parametrize("graph", ["cycle:9", "grid:12x12"])
@pytest.mark.parametrize("consensus", ["metropolis", "chebyshev", "finite-time"])
def test_ideal_links_give_what_single_messages_give(graph, consensus):
    ideal, all_but = (Network(graph, consensus, rounds=5, link_snr_db=level) for level in (None, 400))
    values = np.random.default_rng(0).normal(size=(ideal.nodes, 750))
    assert np.abs(ideal.average(values) - all_but.average(values)).max() < 1e-11
