"""Which plant's false state the trusted readings contradict."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from detector_core.arrays import Bools, Floats, Ints
from detector_core.detection.evidence import Shift
from detector_core.detection.stealthy.disguises import Disguises
from detector_core.grid.circuit import Circuit
from detector_core.grid.measurement import Measurement
from detector_core.grid.meters import REACTIVE, Kind

# After the two disguises: a false state that reaches too far to predict, but must misstate the
# plant's own injection; and one that hides a change of voltage.
_OWN, VOLTAGE = 2, 3
_LOG_PRIORS = np.array([0.0, 0.0, -1.0, -2.0])
_FAINT = 0.02  # of the hidden power
_ALIKE = 3.0  # log odds; another plant that fits this nearly is an alternative
_INCUMBENT = 2.0  # log odds in favour of the plant already named
_SAME = 1e-4  # plants whose χ² differ by less than this share are one group


@dataclass(frozen=True)
class Contradiction:
    shift: Shift
    of_voltage: bool
    group: tuple[int, ...]
    witnesses: list[int]  # those that disagree, most first


def expected_gaps(
    measurement: Measurement, circuit: Circuit, x: Floats, disguises: Disguises, rows: Ints
) -> sparse.csr_array:
    """4·generators × `rows`: the true less the forged value in pu, per pu that is hidden."""
    plants, kind = circuit.network.generator_buses, measurement.kind[rows]
    jacobian = measurement.jacobian(circuit, x)[rows].tocsc()
    reactive = np.isin(kind, (*REACTIVE, Kind.VM))
    turned = -(disguises.turn @ jacobian[:, 0::2].T) @ sparse.diags_array(1.0 * ~reactive)
    turned = sparse.csr_array(turned)
    turned.data *= (np.abs(turned.data) > _FAINT) | (kind[turned.indices] == Kind.VA)
    own = sparse.csr_array((measurement.bus[rows] == plants[:, None]) & (kind == Kind.P_INJ))
    raised = jacobian[:, 2 * plants + 1].T @ sparse.diags_array(1.0 * reactive)
    gaps = sparse.csr_array(sparse.vstack([turned, -1.0 * own, raised]))
    gaps.eliminate_zeros()
    return gaps


def alarm_chi2(generators: int, arl0: float) -> float:
    """The bound takes every snapshot and pattern as a new try, which they are far from being."""
    return float(chdtri(1, min(1 / (arl0 * generators), 0.01)))


def contradictions(
    expected: sparse.csr_array,
    sigmas: Floats,
    weight: Floats,
    level: float,
    log_prior: Floats,
    known: dict[int, Shift],
    fresh: Shift,
) -> tuple[list[Contradiction], Bools]:
    """With the witnesses that nothing has accounted for. `sigmas` are the gaps times `weight`,
    which is 1/σ, or zero for a witness to ignore. `fresh` gives a new shift its onset.

    A plant accounts for every witness that it touches, so that what its pattern gets wrong is not
    blamed on a neighbour.
    """
    generators, weight = len(log_prior), weight.copy()
    found: list[Contradiction] = []
    prior = np.add.outer(_LOG_PRIORS, log_prior)
    prior[:, list(known)] += _INCUMBENT
    needed = np.full(generators, level)
    needed[list(known)] /= 2
    while True:
        stiffness = np.maximum(expected.power(2) @ weight**2, 1e-300)
        size = expected @ (weight * sigmas) / stiffness
        chi2 = (size**2 * stiffness).reshape(-1, generators)
        # Of plants that fit equally, the one that the witnesses see best needs the smallest attack.
        odds = chi2 / 2 + prior + np.log(stiffness).reshape(-1, generators) / 4
        kind, plant = divmod(int(np.where(chi2 > needed, odds, -np.inf).argmax()), generators)
        if chi2[kind, plant] <= needed[plant]:
            return found, weight > 0
        best, most = chi2[kind, plant], chi2.max(axis=0)
        group = np.flatnonzero(np.abs(most - best) <= _SAME * best).tolist()
        others = np.flatnonzero(most > best - 2 * _ALIKE).tolist()
        rows = expected[plant::generators].indices
        rows = np.unique(rows[weight[rows] > 0])
        weight[rows] = 0.0
        # A ramp that the witnesses can place is given time for them to do so.
        if plant in known or set(others) <= {plant, *group} or best > 2 * level:
            k, loudest = kind * generators + plant, rows[np.argsort(-np.abs(sigmas[rows]))]
            shift = replace(
                next((known[p] for p in (plant, *others) if p in known), fresh),
                plant=plant,
                hidden_mw=float(size[k]),
                variance=float(1 / stiffness[k]),
                evidence=float(best / 2),
                alternatives=tuple(p for p in others if p != plant),
            )
            loud = np.abs(sigmas[loudest]) >= min(3.0, np.abs(sigmas[loudest[0]]))
            found.append(
                Contradiction(
                    shift, kind == VOLTAGE, tuple({plant, *group}), loudest[loud].tolist()
                )
            )
