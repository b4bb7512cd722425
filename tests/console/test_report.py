import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from detector_core import Attack, Candidate, Verdict
from detector_core.errors import InputError
from detector_core.formats.readings.snapshots import write_snapshots
from detector_core.simulation.events import BadMeter, CovertAttack
from detector_core.simulation.simulator import Scenario, Simulator
from service.cli.commands.detect import command
from service.console import report
from service.console.record import MOST_FINDINGS, Record
from service.console.trend import MOST_POINTS
from tests.console.helpers import FINDINGS, FIVE_ATTACKS, LOAD_STEP, MARKUP, check_findings


def simulate(detector, count, *events):
    simulator = Simulator(detector.network, detector.meters, Scenario(scan_s=4), events)
    return simulator.snapshots(count)


def write_report(path, detector, snapshots):
    record, detector = Record(), detector.copy()
    for snapshot in snapshots:
        record.add(detector.step(snapshot.values, snapshot.timestamp))
    path.write_text(report.render(record, detector, "day.csv", []), encoding="utf-8")
    return path.as_uri()


def test_the_report_shows_what_detect_prints(in_process, page, marked_up, tmp_path):
    model, file, out = tmp_path / "model", tmp_path / "<u>day.csv", tmp_path / "out.html"
    marked_up.save(model)
    events = BadMeter("<u>B4.P", offset=30, lasts=15), CovertAttack(6, mw=16, after=60)
    with file.open("w", newline="") as text:
        write_snapshots(text, marked_up.meters, simulate(marked_up, 90, *events))
    done = in_process("detect", "--model", model, "--json", "--report", out, file)
    assert done.returncode == 0, done.stderr
    verdicts = [json.loads(line) for line in done.stdout.splitlines()]

    page.open(out.as_uri())
    page.shows(".notice.attack h2", f"Attack suspected at bus 6, {MARKUP}")
    page.shows(".notice.attack", f"{verdicts[-1]['hidden_mw']:.1f} MW")
    page.shows(".notice.attack", f"Alarms in {sum(each['alarm'] for each in verdicts)} of 90")
    page.shows(".notice.warning h2", "Broken meter <u>B4.P")
    page.shows("#about", "<u>day.csv")
    page.shows(".summary", MARKUP)
    page.has("img, u", 0)
    assert page.traces("chi2")["χ²"] == [verdict["chi2"] for verdict in verdicts]
    assert page.traces("output")["Reported"] == pytest.approx(
        [verdict["reported_mw"]["6"] for verdict in verdicts], abs=2e-3
    )
    assert page.titles(".suspect") == [f"Plant at bus 6, {MARKUP}"]
    page["#findings button"].last.click()
    assert page.titles(".broken") == ["<u>B4.P"]

    page["#evidence"].scroll_into_view_if_needed()
    box = page["#evidence"].bounding_box()
    page.raw.mouse.move(box["x"] + 200, box["y"] + 40)
    page.raw.mouse.down()
    page.raw.mouse.move(box["x"] + 400, box["y"] + 40, steps=3)
    page.raw.mouse.up()
    page.shows("#chi2 .xaxislayer-above", "00:02:00")  # seconds appear once it follows the zoom
    page.raw.wait_for_timeout(400)  # or the drag's end would count as a first click
    page.raw.mouse.dblclick(box["x"] + 300, box["y"] + 40)
    page.shows("#chi2 .xaxislayer-above", "00:05")
    assert page.fits(360)


def test_five_attacks_are_ranked_and_counted(page, case118, tmp_path):
    snapshots = simulate(case118, 45, *FIVE_ATTACKS, BadMeter("B22.P", offset=40))
    page.open(write_report(tmp_path / "out.html", case118, snapshots))
    page.shows(".notice h2", "at bus 89")
    page.shows("#notices", "2 more attacks: bus 12")
    page.shows("#selection", "Bus 89")
    page["#findings button"].last.click()
    page.shows("#selection", "Bus 22")
    assert page.titles(".broken") == ["B22.P"]


def test_groups_frozen_data_and_equipment(page, marked_up, tmp_path, dictated):
    def snapshots():
        dictated.update(LOAD_STEP)
        yield from simulate(marked_up, 1)
        dictated.update(FINDINGS)
        yield from simulate(marked_up, 3)
        dictated.clear()
        dictated.update(frozen_feed=True, status="unobservable")
        yield from simulate(marked_up, 2)

    page.open(write_report(tmp_path / "out.html", marked_up, snapshots()))
    check_findings(page)
    page.shows("#findings", "at 0.9900, reported as 0.9780")
    page.shows(".notice.note", "No alarm for a step of the load at bus 7")
    page.shows("#notices", "The feed is frozen in 2 of 6 snapshots")
    for button in page["#findings button"].all():
        button.click()


def test_clean_and_empty_files(page, marked_up, tmp_path):
    page.open(write_report(tmp_path / "clean.html", marked_up, simulate(marked_up, 1)))
    page.shows(".notice.calm", "No sign of an attack")
    page.open(write_report(tmp_path / "empty.html", marked_up, []))
    page.shows(".notice.unknown", "no snapshots")


def test_a_long_file_is_thinned_without_losing_one_alarm():
    figures = {"beta_norms": {3: 0.1, 6: 0.0}, "statistic": 1.0, "threshold": 9.0, "chi2": 90.0}
    calm = Verdict(timestamp=None, status="normal", alarm=False, model="m", **figures)
    alarm = {"status": "attack", "alarm": True, "attacks": (Attack(bus=6),)}
    alarm |= {"statistic": 50.0, "beta_norms": {3: 0.1, 6: 7.0}}
    alarm |= {"reported_mw": {6: 30.0}, "estimated_mw": {6: 12.0}}
    record, start = Record(), datetime(2026, 1, 1, tzinfo=UTC)
    for k in range(5 * MOST_POINTS):
        changes = alarm if k == 1235 else {}
        if k < 2 * MOST_FINDINGS:
            changes = {"candidates": (Candidate(kind="bad_meter", meter=f"M{k}"),)}
        record.add(replace(calm, timestamp=(start + timedelta(seconds=k)).isoformat(), **changes))

    trend, point = record.trend.columns([6]), 1235 // 8
    assert (len(trend["alarm"]), record.trend.per_point) == (5 * MOST_POINTS // 8, 8)
    assert (trend["alarm"].index(True), sum(trend["alarm"])) == (point, 1)
    assert trend["statistic"][point] == 50
    plant = {name: column[point] for name, column in trend["plants"][6].items()}
    assert plant == pytest.approx({"reported_mw": 30, "estimated_mw": 12, "beta_norm": 1.4})
    assert [(each["location"], each["state"]) for each in record.incidents] == [(6, "cleared")]
    assert len(record.faults) == MOST_FINDINGS
    assert record.unlisted


def test_of_too_many_incidents_the_largest_are_kept():
    figures = {"beta_norms": {6: 0.0}, "statistic": 1.0, "threshold": 9.0, "chi2": 90.0}
    calm = Verdict(timestamp=None, status="normal", alarm=False, model="m", **figures)
    record, sizes = Record(), range(1, MOST_FINDINGS + 4)
    for mw in sizes:
        record.add(replace(calm, alarm=True, attacks=(Attack(bus=6, hidden_mw=mw),)))
        for _ in range(40):
            record.add(calm)
    assert [each["hidden_mw"] for each in record.incidents] == [*sizes[3:]]
    assert record.unlisted


@pytest.mark.parametrize("name", ["day.csv", "model", "absent/out.html", "."])
def test_a_bad_place_for_the_report_is_refused_first(marked_up, tmp_path, name):
    marked_up.save(tmp_path / "model")
    (tmp_path / "day.csv").write_text("precious")
    with pytest.raises(InputError, match="--report"):
        command(tmp_path / "day.csv", tmp_path / "model", report=tmp_path / name)
    assert (tmp_path / "day.csv").read_text() == "precious"
