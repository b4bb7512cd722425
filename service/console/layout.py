"""Places buses on a plane. Case files have no coordinates, so distance stands for branches apart.

A small grid minimises the stress Σ (‖xᵢ − xⱼ‖ − dᵢⱼ)² / dᵢⱼ², where dᵢⱼ counts branches. A large
one has too many pairs, and is unfolded by forces. The unit of length is about one branch.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from detector_core.arrays import Complexes, Floats, Ints

_ALL_PAIRS_UP_TO = 320  # buses
_UNTANGLE_UP_TO = 60  # buses; several starts are tried, and the tidiest is kept
_STARTS = 12
_ROUNDS = 120
_PIVOTS = 40
_CLEARANCE = 0.75  # buses nearer than this push each other apart
_AREA = 2.5  # for each bus of a large grid, at the start
_NEAR = 3.0  # the reach of the push between pairs, which the mesh is too coarse to give
_CELLS = 48  # along each side of the mesh
_LONG_BRANCH = 1.4  # a large grid's median, which leaves its short branches room


def arrange(count: int, from_bus: Ints, to_bus: Ints) -> Complexes:
    """x + jy of each bus. The same network always gets the same places."""
    links = sparse.coo_array((np.ones(len(from_bus)), (from_bus, to_bus)), (count, count))
    graph = ((links + links.T) > 0).astype(float).tocsr()
    island = csgraph.connected_components(graph, directed=False)[1]
    order = np.argsort(island, kind="stable")
    islands = sorted(np.split(order, np.cumsum(np.bincount(island))[:-1]), key=len, reverse=True)
    places = np.zeros(count, dtype=complex)
    for buses in islands:
        if len(buses) > 1:
            places[buses] = _level(_arrange_island(graph[buses][:, buses]))
    _shelve(places, islands)
    return places


def _arrange_island(graph: sparse.csr_array) -> Complexes:
    count = graph.shape[0]
    random = np.random.default_rng(0)
    # Buses with the same neighbours would otherwise start, and stay, on one spot.
    scatter = random.normal(size=(_STARTS, count)) + 1j * random.normal(size=(_STARTS, count))
    start = _scaled_distances(graph) + 0.1 * scatter[0]
    if count > _ALL_PAIRS_UP_TO:
        return _unfold(graph, start)
    hops = csgraph.shortest_path(graph, unweighted=True)
    starts = [start, *scatter[1:]] if 3 < count <= _UNTANGLE_UP_TO else [start]
    tries = [_spread(_relax(hops, each)) for each in starts]
    if len(tries) == 1:
        return tries[0]
    return min(tries, key=lambda places: _clutter(places, graph, hops))


def _scaled_distances(graph: sparse.csr_array) -> Complexes:
    """Classical scaling of the distances to pivots, each as far as can be from those before."""
    hops = [csgraph.dijkstra(graph, indices=0, unweighted=True)]
    nearest = hops[0]
    for _ in range(min(_PIVOTS, graph.shape[0]) - 1):
        hops.append(csgraph.dijkstra(graph, indices=nearest.argmax(), unweighted=True))
        nearest = np.minimum(nearest, hops[-1])
    squares = np.array(hops).T ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    axes, sizes, _ = np.linalg.svd(squares, full_matrices=False)
    places = np.sqrt(sizes[0]) * axes[:, 0] + 1j * np.sqrt(sizes[1]) * axes[:, 1]
    return places * np.sqrt(_AREA * len(places) / (2 * np.pi)) / places.std()


def _relax(hops: Floats, places: Complexes) -> Complexes:
    """Stress majorisation: each round solves the weighted Laplacian for the pull of all pairs."""
    inverse = np.divide(1, hops, out=np.zeros_like(hops), where=hops > 0)
    solver = np.linalg.pinv(np.diag((inverse**2).sum(axis=1)) - inverse**2, hermitian=True)
    for _ in range(_ROUNDS):
        pull = (inverse * _direction(places[:, None] - places)).sum(axis=1)
        places = solver @ pull.real + 1j * (solver @ pull.imag)
    return places


def _unfold(graph: sparse.csr_array, places: Complexes) -> Complexes:
    """Branches pull like springs while buses repel like charges, which opens the crowded middle."""
    one, other = sparse.triu(graph, 1).nonzero()
    mass = graph.sum(axis=1) + 1
    velocity = np.zeros_like(places)
    for step, cooling in enumerate(np.linspace(1, 0.1, 2 * _ROUNDS)):
        if step % 8 == 0:
            near, by = _pairs_within(places, _NEAR)
        apart = places[other] - places[one]
        gap = places[by] - places[near]
        push = _direction(gap) * np.maximum(1 - np.abs(gap) / _NEAR, 0)
        force = _sum_at(one, other, apart - _direction(apart), len(places))
        force += _far_push(places) - _sum_at(near, by, push, len(places))
        velocity = 0.9 * cooling * velocity + 0.5 * force / mass
        places = places + velocity
    return _spread(places / np.median(np.abs(places[other] - places[one])) * _LONG_BRANCH)


def _far_push(places: Complexes) -> Complexes:
    """The push of all buses on each, by the inverse square law, from their counts on a mesh."""
    corner = places.real.min() + 1j * places.imag.min()
    size = max(np.ptp(places.real), np.ptp(places.imag)) / (_CELLS - 1)
    at = (places - corner) / size
    column = np.rint(at.real).astype(int)
    row = np.rint(at.imag).astype(int)
    side = 2 * _CELLS  # or the transform would wrap the mesh around
    counts = np.bincount(row * side + column, minlength=side**2).reshape(side, side)
    return np.fft.ifft2(np.fft.fft2(counts) * _inverse_square(side))[row, column] / size**2


@cache
def _inverse_square(side: int) -> Complexes:
    steps = np.fft.fftfreq(side, 1 / side)
    offset = steps + 1j * steps[:, None]
    return np.fft.fft2(offset / np.maximum(np.abs(offset), 1) ** 3)


def _spread(places: Complexes) -> Complexes:
    for step in range(_ROUNDS):
        one, other = _pairs_within(places, 0.95 * _CLEARANCE)
        apart = places[other] - places[one]
        if step >= _ROUNDS // 4:
            if np.all(np.abs(apart) > _CLEARANCE / 2):
                break
            places = 1.03 * places  # a crowd that pushing has not cleared needs more room
        pull = apart - _CLEARANCE * _direction(apart)
        places = places + _sum_at(one, other, pull, len(places)) / 2
    return places


def _pairs_within(places: Complexes, distance: float) -> Ints:
    tree = KDTree(np.column_stack([places.real, places.imag]))
    return tree.query_pairs(distance, output_type="ndarray").T


def _sum_at(one: Ints, other: Ints, pull: Complexes, count: int) -> Complexes:
    """The total on each bus, where `pull` acts on `one` and its opposite on `other`."""
    x, y = (
        np.bincount(one, part, count) - np.bincount(other, part, count)
        for part in (pull.real, pull.imag)
    )
    return x + 1j * y


def _direction(apart: Complexes) -> Complexes:
    return apart / np.maximum(np.abs(apart), 1e-9)


def _clutter(places: Complexes, graph: sparse.csr_array, hops: Floats) -> float:
    """The stress, plus the branches that cross each other or run through a bus."""
    pairs = np.triu_indices(len(places), 1)
    stress = np.sum((np.abs(places[:, None] - places)[pairs] / hops[pairs] - 1) ** 2)
    one, other = sparse.triu(graph, 1).nonzero()
    start = places[one, None]
    end = places[other, None]
    detour = np.abs(places - start) + np.abs(places - end) - np.abs(end - start)
    through = np.count_nonzero(detour < 0.06) - 2 * len(one)
    side = ((places - start) * np.conj(end - start)).imag
    splits = side[:, one] * side[:, other] < -1e-9
    return float(stress + 2 * through + np.count_nonzero(splits & splits.T) / 2)


def _level(places: Complexes) -> Complexes:
    """Turned so that the longest extent lies along x, with its corner at zero."""
    places = places - places.mean()
    places = places * np.exp(-0.5j * np.angle(np.sum(places**2)))
    return places - places.real.min() - 1j * places.imag.min()


def _shelve(places: Complexes, islands: Sequence[Ints]) -> None:
    """Moves the islands, largest first, into rows."""
    width = max(places.real.max(), np.sqrt(len(places)))
    x = y = height = 0.0
    for buses in islands:
        own = places[buses]
        if x and x + own.real.max() > width:
            x = 0.0
            y = y + height + 1
            height = 0.0
        places[buses] = own + x + 1j * y
        x = x + own.real.max() + 1
        height = max(height, own.imag.max())
