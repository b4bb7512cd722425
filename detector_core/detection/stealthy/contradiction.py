"""Which plant's false state the trusted readings contradict."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from detector_core.arrays import Bools, Floats, Ints
from detector_core.detection.stealthy.disguises import Disguises
from detector_core.grid.circuit import Circuit
from detector_core.grid.measurement import Measurement
from detector_core.grid.meters import REACTIVE, Kind
from detector_core.signatures.signature_set import SignatureSet

# After the two disguises: a false state that reaches too far to predict, but must misstate the
# plant's own injection; one that hides a change of voltage; and a covert attack, which bends the
# estimate a little, and which the witnesses may see before the residual tests do.
_VOLTAGE = 3
_LOG_PRIORS = np.array([0.0, 0.0, -1.0, -2.0, 0.0])
_FAINT = 0.02  # of the hidden power
_ALIKE = 3.0  # log odds; another plant that fits this nearly is an alternative
_INCUMBENT = 2.0  # log odds in favour of the plant already named
_OVER_CHI2 = 6.0  # the latest gaps fall this far short of their average once an attack has ended
_FAR_LARGER = 8.0  # a plant that must hide this many times as much is no alternative
_DISAGREES = 3.0  # sigmas
_SAME = 1e-4  # plants whose χ² differ by less than this share are one group


@dataclass(frozen=True)
class Contradiction:
    plant: int
    hidden_mw: float
    variance: float
    evidence: float
    of_voltage: bool
    group: tuple[int, ...]
    alternatives: tuple[int, ...]
    witnesses: list[int]  # those that disagree, most first


class Expected:
    """`expected_gaps` per MW, and then `covert_gaps`."""

    def __init__(self, gaps: sparse.csr_array) -> None:
        self.gaps = gaps
        self.squared = gaps.power(2)
        self.is_touched = np.isin(np.arange(gaps.shape[1]), gaps.indices)  # per witness
        self.witnesses_of = cache(self._witnesses_of)

    def _witnesses_of(self, plant: int) -> Ints:
        return np.unique(self.gaps[plant :: self.gaps.shape[0] // len(_LOG_PRIORS)].indices)


def expected_gaps(
    measurement: Measurement, circuit: Circuit, x: Floats, disguises: Disguises, rows: Ints
) -> sparse.csr_array:
    """4·generators × `rows`: the true less the forged value in pu, per pu that is hidden."""
    plants = circuit.network.generator_buses
    kind = measurement.kind[rows]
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


def covert_gaps(signatures: SignatureSet, rows: Ints) -> sparse.csr_array:
    """Generators × `rows`, in pu per MW."""
    hypotheses = signatures.hypotheses
    weight = signatures.weight[rows]
    to_pu = np.divide(1, weight, out=np.zeros(len(rows)), where=weight > 0)
    gaps = np.zeros((hypotheses.generators, len(rows)))
    for plant in np.flatnonzero(hypotheses.dims[: len(gaps)]).tolist():
        error = hypotheses.error([plant], hypotheses.length[[plant]])
        gaps[plant] = hypotheses.project(error)[rows] * to_pu
    return sparse.csr_array(
        gaps * (np.abs(gaps) * signatures.circuit.network.base_mva > 2 * _FAINT)
    )


def alarm_chi2(generators: int, arl0: float) -> float:
    """The bound takes every snapshot and pattern as a new try, which they are far from being."""
    return float(chdtri(1, min(1 / (arl0 * generators), 0.01)))


class Fit:
    """Every pattern fitted to the gaps of one time scale. Arrays are patterns × generators."""

    def __init__(self, expected: Expected, gaps: Floats, weight: Floats) -> None:
        """`weight` is 1/σ, or zero for a witness to ignore."""
        self.sigmas = gaps * weight
        self.stiffness = np.maximum(expected.squared @ weight**2, 1e-300).reshape(
            len(_LOG_PRIORS), -1
        )
        self.size = (expected.gaps @ (weight * self.sigmas)).reshape(
            len(_LOG_PRIORS), -1
        ) / self.stiffness
        self.chi2 = self.size**2 * self.stiffness


def contradictions(
    expected: Expected,
    latest: tuple[Floats, Floats],
    averaged: tuple[Floats, Floats],
    heard: Bools,
    level: float,
    log_prior: Floats,
    named: list[int],
) -> Iterator[Contradiction]:
    """Each time scale is gaps and their sigmas. `named` are the plants already in alarm.

    A plant accounts for every witness that it touches, so that what its pattern gets wrong is not
    blamed on a neighbour. Those are struck off `heard`.
    """
    prior = np.add.outer(_LOG_PRIORS, log_prior)
    needed = np.full(len(log_prior), level)
    prior[:, named] += _INCUMBENT
    needed[named] /= 2
    while True:
        fast, slow = (Fit(expected, gaps, heard / spread) for gaps, spread in (latest, averaged))
        # An average lags a step unevenly, and outlasts its end. So the latest gaps go first.
        is_over = (slow.size - fast.size) ** 2 * fast.stiffness > np.maximum(fast.chi2, _OVER_CHI2)
        fit = fast
        passes = fast.chi2 > level
        if not passes.any():
            fit = slow
            passes = (slow.chi2 > needed) & ~is_over
        if not passes.any():
            return
        # Of plants that fit equally, the one that the witnesses see best needs the smallest attack.
        odds = fit.chi2 / 2 + prior + np.log(fit.stiffness) / 4
        kind, plant = divmod(int(np.where(passes, odds, -np.inf).argmax()), len(log_prior))
        plausible = np.abs(fit.size) < _FAR_LARGER * abs(fit.size[kind, plant])
        plausible[_VOLTAGE] = kind == _VOLTAGE
        best = fit.chi2[kind, plant]
        most = (fit.chi2 * plausible).max(axis=0)
        group = {plant, *np.flatnonzero(np.abs(most - best) <= _SAME * best).tolist()}
        others = set(np.flatnonzero(most > best - 2 * _ALIKE).tolist()) - {plant}
        rows = expected.witnesses_of(plant)
        rows = rows[heard[rows]]
        heard[rows] = False
        # A ramp that the witnesses can place is given time for them to do so.
        if plant in named or others <= group or best > 2 * level:
            sigmas = np.abs(fit.sigmas[rows])
            loudest = rows[np.argsort(-sigmas)][: max(np.count_nonzero(sigmas > _DISAGREES), 1)]
            yield Contradiction(
                plant,
                float(fit.size[kind, plant]),
                float(1 / fit.stiffness[kind, plant]),
                float(best / 2),
                kind == _VOLTAGE,
                tuple(group),
                tuple(sorted(others)),
                loudest.tolist(),
            )
