"""Who hears whom, and the weights that they give one another."""

from collections.abc import Iterable

import numpy as np

from calibration.arrays import Flags, Floats

_DRAWS = 5000
_DEFAULT_CONNECTIVITY = 0.5


def linked(nodes: int, links: Iterable[tuple[int, int]]) -> Flags:
    """The adjacency matrix of two-way links between nodes numbered from 0."""
    adjacency = np.zeros((nodes, nodes), bool)
    for first, second in links:
        adjacency[first, second] = adjacency[second, first] = True
    return adjacency


def random_graph(nodes: int, connectivity: float, random: np.random.Generator) -> Flags:
    """A connected graph with the share `connectivity` of all possible links."""
    first, second = np.triu_indices(nodes, 1)
    count = round(connectivity * len(first))
    for _ in range(_DRAWS if count >= nodes - 1 else 0):
        chosen = random.choice(len(first), count, replace=False)
        adjacency = np.zeros((nodes, nodes), bool)
        adjacency[first[chosen], second[chosen]] = True
        adjacency |= adjacency.T
        if len(components(adjacency)) == 1:
            return adjacency
    raise ValueError(
        f"A connectivity of {connectivity:g} gives {nodes} nodes {count} links, which leaves the "
        "graph disconnected. Raise the connectivity."
    )


def given_or_random(
    nodes: int,
    links: Iterable[tuple[int, int]] | None,
    connectivity: float | None,
    random: np.random.Generator,
) -> Flags:
    """The graph that a configuration's two keys describe."""
    if links is None:
        return random_graph(nodes, connectivity or max(_DEFAULT_CONNECTIVITY, 2 / nodes), random)
    if connectivity is not None:
        raise ValueError("give `links` or `connectivity`, not both")
    return linked(nodes, links)


def components(adjacency: Flags, among: Iterable[int] | None = None) -> list[list[int]]:
    """The groups of nodes that can reach one another through the nodes `among`, or through any."""
    left = set(range(len(adjacency)) if among is None else among)
    groups = []
    while left:
        group = [min(left)]
        left.remove(group[0])
        for node in group:
            reached = left.intersection(np.flatnonzero(adjacency[node]).tolist())
            left -= reached
            group += reached
        groups.append(sorted(group))
    return groups


def metropolis_weights(adjacency: Flags) -> Floats:
    """1/(1 + the larger degree) for each link, and what is left of 1 for the node itself."""
    degree = adjacency.sum(axis=-1)
    weights = adjacency / (1 + np.maximum(degree[..., :, None], degree[..., None, :]))
    return weights_as_heard(weights, adjacency)


def weights_as_heard(weights: Floats, heard: Flags) -> Floats:
    """The weights of a round in which row n heard only `heard[n]`. It keeps the rest itself."""
    own = np.eye(weights.shape[-1], dtype=bool)
    others = weights * (heard & ~own)
    return others + own * (1 - others.sum(axis=-1, keepdims=True))
