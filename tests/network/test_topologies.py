import networkx as nx
import numpy as np
import pytest

from cdma_rx import topology


@pytest.mark.parametrize("order", [5, 9, 13, 25, 49, 81, 125])
def test_paley_graphs_have_the_spectrum_of_a_conference_graph(order):
    spectrum = np.unique(nx.laplacian_spectrum(topology(f"paley:{order}")).round(8))
    assert spectrum == pytest.approx([0, (order - order**0.5) / 2, (order + order**0.5) / 2])


@pytest.mark.parametrize(
    ("spec", "nodes", "edges"),
    [
        ("cycle:9", 9, 9),
        ("cycle:1", 1, 0),
        ("cycle:2", 2, 1),
        ("path:4", 4, 3),
        ("star:5", 5, 4),
        ("complete:5", 5, 10),
        (" Grid: 3X4 ", 12, 17),
        ("paley:9", 9, 18),
        ("geometric:6:1.5", 6, 15),
    ],
)
def test_named_graphs_have_their_size_and_a_drawing(spec, nodes, edges):
    graph = topology(spec)
    assert (len(graph), graph.number_of_edges()) == (nodes, edges)
    assert len(nx.get_node_attributes(graph, "pos")) == nodes


def test_geometric_graphs_follow_their_seed():
    first, again, other = (topology("geometric:30", seed=seed) for seed in (1, 1, 2))
    assert first.edges == again.edges != other.edges


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("cylce:9", "Did you mean 'cycle'"),
        ("cycle", "like 'cycle:9'"),
        ("grid:9", "grid:3x3"),
        ("paley:7", "prime power"),
        ("paley:21", "prime power"),
        ("paley:1", "prime power"),
        ("path:0", "from 1"),
        ("complete:99999", "5000"),
        ("geometric:50:0.01", "raise it"),
        (9, "not 9"),
        (nx.Graph([("a", "b"), ("c", "d")]), "2 components: {'a', 'b'}; {'c', 'd'}"),
        (nx.DiGraph([(0, 1)]), "both ways"),
    ],
)
def test_bad_topologies_are_named(spec, message):
    with pytest.raises(ValueError, match=message):
        topology(spec)
