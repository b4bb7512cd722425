"""Trusted readings as witnesses against a stealthy attack, and the audit's choice of them."""

import json
from itertools import combinations

import numpy as np
import pytest

from detector_core import calibrate, read_meters
from detector_core.calibration.audit import audit, meters_to_trust
from detector_core.calibration.trusted_set import _solve
from detector_core.errors import InputError
from detector_core.formats.meter_costs import read_costs
from detector_core.grid.meters import Kind, Meter, Meters
from tests.core import truth
from tests.core.living import Living, alarmed, watch

THROUGH = {8: (7,)}


@pytest.fixture(scope="module")
def plain(grid14):
    return Living(grid14.ppc, grid14.meters)


@pytest.fixture(scope="module")
def grid(plain):
    return plain.trusting(["B3.P", "B6.P", "B14.V"])


@pytest.fixture(scope="module")
def detector(grid):
    return grid.calibrate(every(3, grid, grid.stream((grid.clean, 900), seed=1)))[0]


def every(count, grid, rows, held=False):
    """The trusted meters report once in `count` snapshots."""
    trusted, time = np.flatnonzero(grid.meters.is_trusted), np.arange(len(rows))
    rows[:, trusted] = rows[np.ix_(time // count * count, trusted)]
    if not held:
        rows[np.ix_(time % count > 0, trusted)] = np.nan
    return rows


def ramp(grid, end, count):
    return [(grid.clean + share * (end - grid.clean), 1) for share in np.linspace(0, 1, count)]


@pytest.mark.parametrize("count", [60, 1000])
def test_a_ramp_is_caught_however_slow_and_its_end_clears_it(grid, detector, count):
    end = grid.stealthy(6, 4)
    rows = grid.stream((grid.clean, 10), *ramp(grid, end, count), (end, 60), (grid.clean, 50))
    verdicts = watch(detector, every(3, grid, rows))
    first, last, named = alarmed(verdicts)
    assert named == {6} and first < 10 + 0.6 * count and count + 69 <= last < count + 90
    (attack,) = verdicts[count + 65].attacks
    assert (attack.seen_by, attack.hidden_mw) == ("trusted_meters", pytest.approx(4, abs=0.5))
    assert attack.onset == f"t{first - 3}" and "B6.P" not in verdicts[count + 65].suspect_meters
    # The only meter of this plant's injection is the trusted one, so it reports the truth.
    shown = next(v.attacks[0] for v in verdicts[count + 60 :] if v.attacks[0].reported_mw)
    assert (shown.reported_mw, shown.estimated_mw) == pytest.approx((14.8, 14.8), abs=1.5)
    assert "bad_meter" not in {verdict.status for verdict in verdicts}


@pytest.mark.parametrize("reading", [0.0, -11.2, 900.0])
def test_no_trusted_reading_is_dismissed_as_broken(grid, detector, reading):
    rows = grid.stream((grid.clean, 40))
    rows[10:, grid.meters.index["B6.P"]] = reading
    verdict = watch(detector, rows)[-1]
    assert (verdict.status, verdict.location) == ("attack", 6)
    assert [(c.meter, c.chosen) for c in verdict.candidates if c.meter] == [("B6.P", False)]


def test_a_spike_or_an_error_in_another_meter_is_no_contradiction(grid, detector):
    rows = grid.stream((grid.clean, 90))
    rows[10, grid.meters.index["B6.P"]] += 30
    rows[30:60, grid.meters.index["L6-5.1.P"]] += 4
    verdicts = watch(detector, rows)
    assert alarmed(verdicts) is None and verdicts[50].suspect_meters == ("L6-5.1.P",)


def test_a_witness_that_no_plant_could_move_is_a_bad_meter(grid, detector):
    rows = grid.stream((grid.clean, 20))
    rows[5:, grid.meters.index["B14.V"]] += 0.01
    verdict = watch(detector, rows)[-1]
    assert (verdict.status, verdict.suspect_meters) == ("bad_meter", ("B14.V",))


def test_silencing_the_witness_or_freezing_the_feed_does_not_end_the_alarm(grid, detector):
    rows = grid.stream((grid.stealthy(3, 8), 80))
    rows[20:, grid.meters.is_trusted] = np.nan
    rows[40:] = rows[39]
    verdicts = watch(detector, rows)
    assert alarmed(verdicts)[1:] == (79, {3}) and verdicts[-1].frozen_feed


def test_a_slow_meter_whose_value_is_held_counts_only_when_it_changes(plain):
    grid = plain.trusting(["B3.P"])
    swing = plain.readings(truth.changed(plain.ppc, "gen", 2, 1, 43)) - plain.clean
    day = [(grid.clean + np.sin(time / 30) * swing, 1) for time in range(1200)]
    detector = grid.calibrate(every(20, grid, grid.stream(*day), held=True))[0]
    hidden = grid.stealthy(3, 3) - grid.clean
    rows = grid.stream(*day[:300], seed=1) + np.outer(
        np.clip(np.arange(300) / 50 - 2, 0, 1), hidden
    )
    first, last, named = alarmed(watch(detector, every(20, grid, rows, held=True)))
    assert (100 < first <= 180, last, named) == (True, 299, {3})


def test_a_revenue_meter_contradicts_its_twin_beside_a_load_that_can_be_forged(plain):
    def meter(name, kind, trusted=False):
        return Meter(name, kind, 5, sigma=0.5, to_pu=0.01, trusted=trusted, number=1)

    own = [
        meter("unit", Kind.P_GEN),
        meter("load", Kind.P_LOAD)._replace(to_pu=-0.01),
        meter("revenue", Kind.P_GEN, True),
    ]
    kept = np.array(plain.meters.ids) != "B6.P"
    meters = Meters.of([*(m for m in plain.meters.rows() if m.id != "B6.P"), *own])
    detector = calibrate(plain.network, meters)[0]
    for shown, parts, location in (
        (plain.clean, (30, 11.2, 30), None),
        (plain.stealthy(6, 12), (30, 11.2, 18), 6),
        (plain.clean, (30, 31.2, 30), None),  # the load's meter is broken
    ):
        rows = np.c_[plain.stream((shown, 12))[:, kept], np.tile(parts, (12, 1))]
        assert watch(detector, rows)[-1].location == location


def test_the_audits_set_sees_and_places_every_plants_ramp_at_the_size_it_gives(plain, grid14):
    chosen = meters_to_trust(grid14.detector()._model, goal_mw=15)
    assert len(chosen.meters) <= 5 and chosen.ramp_mw.max() <= 15
    grid = plain.trusting(chosen.meters)
    detector = calibrate(grid.network, grid.meters)[0]
    sizes = {each.bus: each.stealthy_ramp_mw for each in audit(detector._model, 2)}
    assert list(sizes.values()) == pytest.approx(chosen.ramp_mw, rel=0.25)
    for bus in (2, 3, 6, 8):
        end = grid.stealthy(bus, 1.2 * sizes[bus], THROUGH.get(bus, ()))
        assert alarmed(watch(detector, grid.stream(*ramp(grid, end, 30), (end, 70))))[2] == {bus}
        half = grid.stealthy(bus, sizes[bus] / 2, THROUGH.get(bus, ()))
        assert alarmed(watch(detector, grid.stream((half, 70)))) is None


@pytest.mark.parametrize("seed", range(5))
def test_the_programme_finds_the_set_that_trying_all_of_them_does(seed):
    rng = np.random.default_rng(seed)
    cost = rng.integers(1, 9, 9).astype(float)
    rules = [(-1, *rng.choice(9, 3, replace=False).tolist()) for _ in range(6)]
    rules += [tuple(rng.choice(9, 3, replace=False).tolist()) for _ in range(4)]
    every_set = (set(rows) for size in range(10) for rows in combinations(range(9), size))
    allowed = [s for s in every_set if all(s & set(r[1:]) or r[0] not in s | {-1} for r in rules)]
    rows, least = _solve(rules, cost, 0)
    assert set(rows.tolist()) in allowed
    assert cost[rows].sum() == least == min(cost[list(s)].sum() for s in allowed)


def test_a_dear_meter_gives_way_to_cheaper_ones(grid14):
    model = grid14.detector()._model
    free = meters_to_trust(model, 20)
    priced = meters_to_trust(model, 20, dict.fromkeys(free.meters, 50))
    assert len(free.meters) == free.cost <= priced.cost < 50 * free.cost


def test_audit_heeds_costs_and_writes_the_list(in_process, grid14, tmp_path):
    model, costs, out = tmp_path / "model", tmp_path / "costs.csv", tmp_path / "trusted.csv"
    grid14.detector().save(model)
    free = meters_to_trust(grid14.detector()._model, 15).meters
    costs.write_text(f"meter,cost\n{free[0]},never\n")
    options = (
        "--model",
        model,
        "--within",
        2,
        "--goal-mw",
        15,
        "--costs",
        costs,
        "--trusted-out",
        out,
    )
    done = in_process("audit", "--json", *options)
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    named = {meter for line in lines for meter in line["meters_to_trust"]}
    written = read_meters(out, grid14.network)
    assert written.ids == grid14.meters.ids and named and free[0] not in named
    assert named <= {written.ids[k] for k in np.flatnonzero(written.is_trusted)}
    assert all(
        line["stealthy_ramp_mw"] is None and line["stealthy_ramp_mw_with_them"] for line in lines
    )


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("B99.P,1", "has no 'B99.P'"),
        ("B3.P,-1", "got -1"),
        ("B3.P,dear", "dear"),
        ("B3.P,1\nB3.P,2", "already"),
    ],
)
def test_a_wrong_cost_is_refused(grid14, tmp_path, row, reason):
    (tmp_path / "costs.csv").write_text(f"meter,cost\n{row}\n")
    with pytest.raises(InputError, match=reason):
        read_costs(tmp_path / "costs.csv", grid14.meters)
