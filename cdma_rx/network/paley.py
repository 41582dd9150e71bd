"""Paley graphs over any finite field.

``networkx.paley_graph`` computes modulo q, which is a field only when q is prime.
"""

from itertools import product

import networkx as nx

Polynomial = tuple[int, ...]


def paley_graph(order: int) -> nx.Graph:
    """Join two elements of GF(order) when their difference is a square."""
    prime = next((p for p in range(2, order + 1) if order % p == 0), order + 1)
    degree = next(d for d in range(1, order + 1) if prime**d >= order)
    if prime**degree != order or order % 4 != 1:
        raise ValueError(
            f"a Paley graph needs a prime power of the form 4k + 1 (5, 9, 13, 17, 25), not {order}"
        )
    index = {element: i for i, element in enumerate(product(range(prime), repeat=degree))}
    squares = _powers_of_a_generator(prime, degree)[::2]
    graph = nx.empty_graph(order)
    for element, i in index.items():
        for square in squares:
            graph.add_edge(i, index[tuple((a + b) % prime for a, b in zip(element, square, strict=True))])
    return graph


def _powers_of_a_generator(prime: int, degree: int) -> list[Polynomial]:
    """1, t, t^2, ... under the first rule ``t^degree = rule`` for which they are all nonzero elements."""
    one = (1,) + (0,) * (degree - 1)

    def orbit(rule: Polynomial) -> list[Polynomial]:
        powers = [one]
        while True:
            *low, top = powers[-1]
            power = tuple((c + top * r) % prime for c, r in zip((0, *low), rule, strict=True))
            if power == one:
                return powers
            powers.append(power)

    # A nonzero constant term makes t invertible, so that its powers return to 1.
    orbits = (orbit(rule) for rule in product(range(prime), repeat=degree) if rule[0])
    return next(powers for powers in orbits if len(powers) == prime**degree - 1)
