"""The false states that hide a change in a plant's output, and where each puts the missing power.

The attacker turns the plant's angle until it shows its dispatch again, and with it the angles of
the buses that must go on showing what they do. With L = ∂P/∂θ, the turn δ leaves L·δ zero on those
buses and 1 at the plant. The rest of L·δ falls on the buses around them, and sums to about −1.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from detector_core.arrays import Bools, Floats, Ints
from detector_core.grid.circuit import Circuit
from detector_core.grid.plants import has_load

_FAINT = 0.01  # of the hidden power; a bus that takes less is left out
_LOADED_MW = 1.0
_SAME = 0.02  # two disguises of one plant that differ by less than this at every bus are one
_BATCH = 64


@dataclass(frozen=True, eq=False)
class Disguises:
    """Row k belongs to generator k % generators. In the first of its two rows a plant next door
    may take the missing power, and in the second only loads do. A row is empty if there is no such
    state, or if it repeats the first."""

    turn: sparse.csr_array  # rows × buses: radians per pu hidden
    pattern: sparse.csr_array  # the change in each injection per unit hidden; none at the plant


def find_disguises(circuit: Circuit, x: Floats) -> Disguises:
    return Disguises(*_solve(circuit, x, np.arange(len(circuit.network.generator_buses))))


def after_switching(base: Disguises, circuit: Circuit, x: Floats, switched: Ints) -> Disguises:
    """Only the plants whose false states reach a switched branch are solved again."""
    branches = circuit.network.branches
    count = len(circuit.network.generator_buses)
    ends = np.zeros(len(circuit.live))
    ends[branches.from_bus[switched]] = ends[branches.to_bus[switched]] = 1
    ends_at_plant = ends[circuit.network.generator_buses] > 0
    touched = np.flatnonzero((abs(base.turn) @ ends).reshape(2, count).any(axis=0) | ends_at_plant)
    if not len(touched):
        return base
    order = np.arange(2 * count)
    order[np.concatenate([touched, count + touched])] = 2 * count + np.arange(2 * len(touched))
    old = (base.turn, base.pattern)
    new = _solve(circuit, x, touched)
    return Disguises(
        *(sparse.vstack(both, format="csr")[order] for both in zip(old, new, strict=True))
    )


def _loaded(circuit: Circuit, x: Floats) -> Bools:
    """A case may hold no loads at all, and then the base case shows where they are."""
    network = circuit.network
    if (stated := has_load(network)).any():
        return stated
    voltage = x[1::2] * np.exp(1j * x[0::2])
    drawn = -(voltage * (circuit.admittance @ voltage).conj()).real * network.base_mva
    return drawn > _LOADED_MW


def _solve(circuit: Circuit, x: Floats, generators: Ints) -> list[sparse.csr_array]:
    network = circuit.network
    by_angle = _by_angle(circuit, x)
    plants = network.generator_buses[generators]
    unloaded = ~_loaded(circuit, x)
    empty = unloaded.copy()
    empty[network.generator_buses] = False
    turns, patterns = zip(
        *(_through(by_angle, way, plants) for way in (empty, unloaded)), strict=True
    )
    differs = abs(patterns[1] - patterns[0]).max(axis=1).toarray().ravel() > _SAME
    keep = sparse.diags_array(np.concatenate([np.ones(len(plants)), differs]))
    return [sparse.csr_array(keep @ sparse.vstack(part)) for part in (turns, patterns)]


def _by_angle(circuit: Circuit, x: Floats) -> sparse.csc_array:
    own = circuit.own.astype(np.int64)
    far = circuit.far.astype(np.int64)
    voltage = x[1::2] * np.exp(1j * x[0::2])
    slope = (voltage[own] * (circuit.y_mutual * voltage[far]).conj()).imag
    where = np.concatenate([own, own]), np.concatenate([far, own])
    return sparse.csc_array((np.concatenate([slope, -slope]), where), shape=(len(voltage),) * 2)


def _through(
    by_angle: sparse.csc_array, passable: Bools, plants: Ints
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The turn and the pattern of each plant, if the `passable` buses must not change."""
    inside = np.flatnonzero(passable)
    size = abs(by_angle.diagonal())
    # The ridge keeps a dead bus, or an island with no load, from making this singular.
    ridge = sparse.diags_array(1e-12 * size[inside] + 1e-12)
    factor = splu(sparse.csc_array(by_angle[inside][:, inside] + ridge)) if len(inside) else None
    turns = []
    patterns = []
    for batch in np.array_split(plants, -(-len(plants) // _BATCH)):
        each = np.arange(len(batch))
        turn = np.zeros((len(passable), len(batch)))
        turn[batch, each] = 1.0
        if factor is not None:
            pulled = np.where(passable[batch], turn, -(by_angle @ turn))
            turn[inside] = factor.solve(pulled[inside])
        moved = by_angle @ turn
        own = moved[batch, each]
        moved[batch, each] = 0.0
        # Where the power has nowhere to go, the ridge has taken it.
        possible = np.abs(moved.sum(axis=0)) > np.abs(own) / 2
        scale = np.divide(1, own, out=np.zeros(len(batch)), where=possible & (own != 0))
        turn = turn * scale
        moved = moved * scale
        turns.append(sparse.csr_array((turn * (np.abs(turn) * size[:, None] > _FAINT / 10)).T))
        patterns.append(sparse.csr_array((moved * (np.abs(moved) > _FAINT)).T))
    return sparse.vstack(turns, format="csr"), sparse.vstack(patterns, format="csr")
