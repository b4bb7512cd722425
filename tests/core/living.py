"""A grid whose loads wander and step, and its stealthy attacks, on PYPOWER's physics alone."""

from dataclasses import replace

import numpy as np
from pypower import api

from detector_core import calibrate
from tests.calibration.test_calibration import history
from tests.core import truth

NOISE = 0.1  # of the stated sigma


def drawing(ppc, extra_mw):
    """The case with more load at these buses, which the plants make up by their output."""
    output = truth.solve(ppc).result["gen"][:, 1]
    more = truth.changed(
        ppc, "gen", slice(None), 1, output * (1 + sum(extra_mw.values()) / output.sum())
    )
    for number, mw in extra_mw.items():
        more["bus"][more["bus"][:, 0] == number, 2] += mw
    return more


def stealthy(ppc, meters, number, mw, through=()):
    """Readings while bus `number` makes `mw` less and shows its dispatch. The buses `through`
    keep their injections too. Trusted meters show the truth."""
    gen, honest = ppc["gen"], truth.solve(ppc)
    output = honest.result["gen"][:, 1].copy()
    own = gen[:, 0] == number
    output[~own] *= 1 + mw / output[~own].sum()
    output[own] -= mw
    real = truth.solve(truth.changed(ppc, "gen", slice(None), 1, output))
    case = api.ext2int(real.result)
    y_bus, y_from, y_to = api.makeYbus(case["baseMVA"], case["bus"], case["branch"])
    inside = np.flatnonzero(np.isin(ppc["bus"][:, 0], [number, *through]))

    def power(angle):
        voltage = real.vm_pu * np.exp(1j * angle)
        return voltage, voltage * np.conj(y_bus @ voltage) * ppc["baseMVA"]

    angle = real.va_rad.copy()
    wanted = power(angle)[1].real + mw * (ppc["bus"][:, 0] == number)
    stiffness = -y_bus.toarray().imag[np.ix_(inside, inside)] * ppc["baseMVA"]
    for _ in range(40):
        angle[inside] += np.linalg.solve(stiffness, (wanted - power(angle)[1].real)[inside])
    voltage, injection = power(angle)
    shown = {key: real.result[key].copy() for key in ("bus", "gen", "branch")}
    shown["gen"][:, 7] = 0
    shown["bus"][:, 2], shown["bus"][:, 3] = -injection.real, -injection.imag
    shown["bus"][:, 8] = np.degrees(angle)
    closed = ppc["branch"][:, 10] > 0
    for end, column, admittance in ((0, 13, y_from), (1, 15, y_to)):
        flow = voltage[case["branch"][:, end].astype(int)] * np.conj(admittance @ voltage)
        shown["branch"][closed, column : column + 2] = np.c_[flow.real, flow.imag] * ppc["baseMVA"]
    forged = truth.Solved(shown | {"baseMVA": ppc["baseMVA"]}).readings(meters)
    return np.where(meters.is_trusted, real.readings(meters), forged)


class Living:
    def __init__(self, ppc, meters):
        self.ppc, self.meters, self.network = ppc, meters, truth.network_of(ppc)
        self.clean = self.readings(ppc)
        loaded = ppc["bus"][ppc["bus"][:, 2] > 0]
        self._load_mw = loaded[:, 2]
        self._per_mw = np.array(
            [self.readings(drawing(ppc, {n: 1})) - self.clean for n in loaded[:, 0]]
        )

    def trusting(self, ids):
        other = object.__new__(Living)
        vars(other).update(
            vars(self), meters=replace(self.meters, trusted=np.isin(self.meters.ids, ids))
        )
        return other

    def readings(self, ppc):
        return truth.solve(ppc).readings(self.meters)

    def stealthy(self, number, mw, through=(), ppc=None):
        return stealthy(self.ppc if ppc is None else ppc, self.meters, number, mw, through)

    def stream(self, *phases, seed=0):
        """From (noise-free readings, count) pairs, with the loads' own movement on top."""
        rng = np.random.default_rng(seed)
        rows = np.vstack([np.tile(readings, (count, 1)) for readings, count in phases])
        shape = len(rows), len(self._load_mw)
        moves = 0.001 * rng.standard_normal(shape)
        moves += 0.03 * rng.standard_normal(shape) * (rng.random(shape) < 0.001)
        noise = NOISE * np.nan_to_num(self.meters.sigma) * rng.standard_normal(rows.shape)
        return rows + (moves.cumsum(axis=0) * self._load_mw) @ self._per_mw + noise

    def calibrate(self, rows):
        return calibrate(self.network, self.meters, history(rows, scan_s=10))


def watch(detector, rows):
    detector.reset()
    return [detector.step(values, f"t{time}") for time, values in enumerate(rows)]


def alarmed(verdicts):
    """The first and the last snapshot with an alarm, and the buses named; None if there is none."""
    times = [time for time, verdict in enumerate(verdicts) if verdict.alarm]
    named = {attack.bus for verdict in verdicts for attack in verdict.attacks}
    assert not times or len(times) == times[-1] - times[0] + 1, "the alarm came and went"
    return (times[0], times[-1], named) if times else None
