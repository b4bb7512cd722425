"""The errors that each attack, and each topology error, would put into the readings.

An attacker shows no-attack values on the meters M_i, so the error is minus their true change.
Zeros are kept as entries, so that the patterns are the same in every topology. Each entry is a copy
of an input's, times a weight at most, which `catalogue.py` relies on.
"""

import numpy as np
from scipy import sparse

from detector_core.arrays import Floats
from detector_core.grid.circuit import Circuit
from detector_core.grid.measurement import Measurement
from detector_core.grid.meters import Kind
from detector_core.grid.scope import forged_sets
from detector_core.model import Site
from detector_core.signatures.hypotheses import Variant
from detector_core.signatures.whitening import Signatures

# For the stated scope and then for the two others, in case the attacker's differs: a change of
# output, a change of voltage, and any change at all in the states that the forged meters see.
# Last, a change of output that the slack makes up. Models of format 1 do not have that one.
POWER, VOLTAGE, LOCAL = range(3)
VARIANTS = (
    Variant(0.60, wider=2, power=0, voltage=1, credit=1.01),
    Variant(0.06, wider=2, power=0, voltage=1),
    Variant(0.08, wider=2, power=0, voltage=1),
    Variant(0.08, wider=5, power=3, voltage=4),
    Variant(0.02, wider=5, power=3, voltage=4),
    Variant(0.04, wider=5, power=3, voltage=4),
    Variant(0.08, wider=2, power=6, voltage=7),
    Variant(0.02, wider=2, power=6, voltage=7),
    Variant(0.15, wider=2, power=8, voltage=1, by_slack=True),
)


def watched_sets(site: Site) -> list[sparse.csr_array]:
    """Generators × meters, for the stated scope and the two others.

    Loads next door do not move in an attack, so `neighbours` differs from `lines` only at
    generators next door. Where there are none, the last set is empty.
    """
    network = site.network
    meters = site.meters
    substation, lines, neighbours = (
        forged_sets(network, meters, scope, network.generator_buses)
        for scope in ("substation", "lines", "neighbours")
    )
    beyond = (neighbours > lines) * np.isin(meters.bus, network.generator_buses)
    differs = (beyond.sum(axis=1) > 0)[:, None]
    third = sparse.csr_array((lines if site.scope == "neighbours" else lines + beyond) * differs)
    third.eliminate_zeros()
    return [
        site.forged,
        lines if site.scope == "substation" else substation,
        third.sorted_indices(),
    ]


def physical(
    response: sparse.csr_array, forged: sparse.csr_array, weight: Floats, mw: float
) -> Signatures:
    """One column per generator: its response, which hides `mw`, on the forged meters only."""
    count = forged.shape[0]
    generator = np.repeat(np.arange(count), np.diff(forged.indptr))
    data = response[generator, forged.indices] * weight[forged.indices] if forged.nnz else []
    columns = sparse.csr_array((data, forged.indices.copy(), forged.indptr), (count, len(weight)))
    return Signatures(columns, np.ones(count, dtype=np.int64), np.full(count, mw))


def local(
    site: Site,
    forged: sparse.csr_array,
    jacobian: sparse.csr_array,
    weight: Floats,
    output_mw: sparse.csr_array,
    base_mva: float,
) -> Signatures:
    """The columns of H[M_i, :] that are not empty. They span an attack, whoever makes it up.

    `output_mw` is generators × states: the derivative of each one's injection. If two plants on
    one line are both attacked, that line is forged once and not twice; so a plant that shares
    meters with another also gets a free column for each of its own injection meters.
    """
    meters = site.meters
    states = jacobian.shape[1]
    generator, meter = (part.astype(np.int64) for part in forged.nonzero())
    entries = jacobian[meter].tocoo()
    shares = np.bincount(generator, forged.sum(axis=0)[meter] > 1, forged.shape[0]) > 0
    own = shares[generator] & (meters.bus[meter] == site.network.generator_buses[generator])
    own &= np.isin(meters.row_kind[meter], (Kind.P_INJ, Kind.Q_INJ))
    span = states + len(meters)  # a column is keyed by its generator, and a state or else a meter
    keys = generator[entries.row] * span + entries.col, generator[own] * span + states + meter[own]
    pairs, column = np.unique(np.concatenate(keys), return_inverse=True)
    rows = np.concatenate([meter[entries.row], meter[own]])
    data = np.concatenate([entries.data, weight[meter[own]]])
    columns = sparse.csr_array((data, (column, rows)), shape=(len(pairs), jacobian.shape[0]))
    owner, what = np.divmod(pairs, span)
    mw = np.zeros(len(pairs))
    if (moved := what < states).any():
        mw[moved] = output_mw[owner[moved], what[moved]]
    mw[~moved] = (meters.row_kind[what[~moved] - states] == Kind.P_INJ) * base_mva
    return Signatures(columns, np.bincount(owner, minlength=forged.shape[0]), mw)


def broken_meters(size: Floats, rows: int) -> Signatures:
    """Per meter, an error of that `size` in its own row."""
    each = np.arange(len(size) + 1)
    columns = sparse.csr_array((size, each[:-1], each), shape=(len(size), rows))
    return Signatures(columns, np.diff(each), np.zeros(len(size)))


def topology_error(measurement: Measurement, circuit: Circuit, weight: Floats) -> Signatures:
    """Per branch, an error in P, Q and |I| at each end, which its buses' injections share."""
    states = measurement.states
    ends = len(circuit.own)
    quantity = np.arange(3 * ends)
    power = quantity[quantity % 3 < 2]
    injection = states + 2 * circuit.own[power // 3].astype(np.int64) + power % 3
    where = np.concatenate([quantity, power]), np.concatenate([2 * states + quantity, injection])
    slots = 2 * states + 3 * ends + 1
    rows = np.arange(len(weight))
    affected = sparse.csr_array((np.ones(len(where[0])), where), shape=(3 * ends, slots))
    metered = sparse.csr_array((np.ones(len(rows)), (measurement.slot, rows)), (slots, len(rows)))
    columns = affected @ metered
    columns.data *= weight[columns.indices]
    return Signatures(columns, np.full(ends // 2, 6), np.zeros(3 * ends))
