"""What the console says of each situation, in headless Chromium, against the real service."""

import re
import threading
from datetime import timedelta

import orjson

from detector_core import Attack
from detector_core.simulation.events import BadMeter, CovertAttack, Switching
from service.demo.controls import controls
from service.demo.feed import Feed
from service.demo.stage import demo_detector
from tests.console.helpers import FINDINGS, FIVE_ATTACKS, LOAD_STEP, MARKUP, check_findings

# Keeps the pitch of each note that the page plays.
LISTENER = """window.notes = [];
OscillatorNode.prototype.start = function () { notes.push(this.frequency.value); };
OscillatorNode.prototype.stop = () => {};"""


def test_an_attack_from_calm_to_cleared(site, page, marked_up):
    site.start(marked_up)
    page.raw.add_init_script(LISTENER)
    page.open(site.url, charts=True)
    page.shows(".notice", "Waiting for the first snapshot")
    page.keys("s")
    site.send(30)
    page.shows(".notice", "No sign of an attack")
    page.shows("#link", "Live")
    page.shows("#coverage", "5 of 5 covered")
    page.has(".canvas .bus", 14)
    page.shows("#sound", "Sound on")
    assert page["#demo"].is_hidden()
    assert len(page.raw.evaluate("notes.splice(0)")) == 1  # that of the switch

    site.send(30, CovertAttack(6, mw=16))
    page.shows("#link", site.clock(59))
    page.shows("#incidents", "for 116 s")
    state = site.get("")
    [incident] = state["open_incidents"]
    page.shows(".notice h2", f"Attack suspected at bus 6, {MARKUP}")
    for label, name in (("Reported net", "reported_mw"), ("Estimated net", "estimated_mw")):
        figure = f"{incident[name]:.1f}".replace("-", "−")
        page.shows(".notice dl", f"{label}{figure} MW")
        page.shows("#plants tbody tr", figure)
    page.shows(".notice dl", f"Below report by{incident['hidden_mw']:.1f} MW")
    page.shows(".notice dl", f"{site.clock(30)} UTC")
    norm = float(page["#plants [data-label=β-norm]"].first.text_content())
    assert abs(norm - state["steady_beta_norms"]["6"]) < 0.006
    assert page.raw.title().startswith("Attack suspected at bus 6")
    assert page.raw.evaluate("notes.length") >= 4
    assert page.titles(".suspect") == [f"Plant at bus 6, {MARKUP}"]
    page.raw.wait_for_function("() => document.querySelector('.canvas .forged')")
    assert {*", ".join(page.titles(".forged")).split(", ")} == {*incident["suspect_meters"]}
    assert page.overlaps() == []
    trend = site.get("/trends")
    assert page.traces("chi2", 60)["χ²"] == trend["chi2"]
    assert page.traces("beta")["Bus 6"] == trend["plants"]["6"]["beta_norm"]
    assert page.traces("output")["Estimated"] == trend["plants"]["6"]["estimated_mw"]
    assert page.traces("evidence")["Evidence"][-1] == trend["statistic"][-1]
    assert page.fits(360)

    # By keyboard alone. The focus must outlast a redraw.
    page[".notice .primary"].focus()
    site.send(1, CovertAttack(6, mw=16))
    page.shows("#link", site.clock(60))
    page.shows(":focus", "Acknowledge")
    page.keys("a")
    page.raw.keyboard.type("<b>Called</b>")
    page.keys("Tab", "Tab", "Enter")
    page.shows("#incidents", "Acknowledged<b>Called</b>")
    assert site.get("/incidents/1")["acknowledgement"]["note"] == "<b>Called</b>"
    page.has("main img, main u, #incidents .detail b", 0)
    page.has(".notice.attack", 0)
    page.shows(".notice.taken", "Attack suspected at bus 6")

    site.send(60)
    page.shows("#incidents", "Cleared")
    page.shows(".notice", "No sign of an attack")
    page.has(".canvas .suspect", 0)


def test_five_attacks_on_another_grid_are_ranked_and_counted(site, page, marked_up, case118):
    site.start(marked_up, case118)
    site.send(5)
    for attack in FIVE_ATTACKS:
        site.simulators["case118"].start(attack)
    site.send(45, grid="case118")
    page.open(site.url)
    page.shows(".notice", "Grid case118: attack suspected at buses 89, 26, 59, 12, 49")
    page.press("Show case118")
    page.has(".notice.attack", 4)
    titles = page[".notice h2"].all_text_contents()
    assert [re.findall(r"bus (\d+)", title) for title in titles] == [
        ["89"],
        ["26"],
        ["59"],
        ["12", "49"],
    ]
    assert titles[3].startswith("2 more attacks")
    page.shows("#selection", "Bus 89")
    page.keys("n")
    page.shows("#output-heading", "bus 26")
    page.keys("0")
    page.has(".canvas .suspect", 5)
    assert page.overlaps() == []
    assert page[".notice"].last.bounding_box()["y"] < 300


def test_old_timestamps_are_not_live(site, page, marked_up):
    site.epoch -= timedelta(days=335)
    site.start(marked_up)
    site.send(3)
    page.open(site.url)
    page.shows(".notice.warning", "The data is 11 months old")
    page.shows("#link", f"Old data{site.epoch:%Y-%m-%d}")
    page.has(".notice.calm, #link .calm", 0)


def test_stealthy_attacks_and_steps_of_load(site, page, marked_up, dictated):
    site.start(marked_up)
    dictated.update(LOAD_STEP)
    site.send(2)
    page.open(site.url)
    page.shows(".notice.note", "No alarm: the load at bus 7 seems to have stepped")
    page.shows(".notice.note", "An attack at bus 8 would look the same")
    dictated.update(candidates=(), status="attack", alarm=True, beta_norms={})
    for seen_by, words in (("forecast", "jumped together"), ("trusted_meters", "A trusted meter")):
        dictated.update(attacks=(Attack(bus=3, group=(3,), hidden_mw=20.0, seen_by=seen_by),))
        site.send(20)
        page.shows(".notice.attack", words)
        page.shows("#plants [data-label=β-norm]", "shows nothing")


def test_faults_and_lost_coverage_are_not_called_attacks(site, page, marked_up):
    site.start(marked_up)
    site.send(20, BadMeter("<u>L2-4.1.P", offset=30))
    page.open(site.url)
    page.shows(".notice.warning h2", "Broken meter <u>L2-4.1.P")
    page.has(".canvas .broken", 1)
    assert page.titles(".broken") == ["<u>L2-4.1.P"]
    page.keys("2")
    page.shows("#dead", "<u>L2-4.1.PBroken: reads")
    page.press("<u>L2-4.1.P")
    page.shows("#selection", "Bus 2")

    site.send(20, Switching("2-4.1", reported=False))
    page.shows(".notice.warning h2", "Wrong status of branch 2-4.1")
    page.has(".canvas .wrong", 1)
    assert page.titles(".wrong") == ["Branch 2-4.1"]

    site.send(20, CovertAttack(3, mw=8, flag_bad=True))
    page.shows("#notices", "An attack at bus 3 would go unseen")
    page.shows("#plants tbody tr", "Not covered")
    page.shows("#coverage", "4 of 5 covered")
    page.has(".notice.attack, .notice.calm", 0)
    page.keys("2")
    page.shows("#uncovered", "Bus 3An attack here would go unseen")
    page.shows("#missing", "None for 20 snapshots")

    site.post(
        "ieee14", [orjson.dumps({"timestamp": site.epoch + timedelta(minutes=5), "values": {}})]
    )
    page.shows(".notice.warning h2", "Too few readings")
    page.has(".notice.calm", 0)


def test_groups_frozen_data_and_equipment(site, page, marked_up, dictated):
    site.start(marked_up)
    dictated.update(FINDINGS)
    site.send(3)
    page.open(site.url)
    check_findings(page)
    page.shows("#incidents", "Bus 6 or 8")
    page.shows("#output-heading", "bus 6 + 8")
    page.shows("#beta-heading", "6/8")
    page.keys("2")
    page.shows("#equipment", "At 0.9900, reported as 0.9780")
    page.shows("#frozen", "12.5 MW above its frozen reading")
    dictated.clear()
    dictated.update(frozen_feed=True, status="unobservable")
    site.send(1)
    page.shows(".notice.unknown", "The feed is frozen")
    page.shows("#link", "Not current")


def test_sources(site, page, marked_up):
    site.start(marked_up, source_wait_s=0, source_silent_after_s=1)
    ids, time = (marked_up.meters.ids[0], "<u>stray"), "2026-01-01T00:00:00Z"
    points = [{"id": id, "value": 1.06, "timestamp": time} for id in ids]
    message = {"source": MARKUP, "points": points}
    site.http.post("v1/grids/ieee14/points", json=message).raise_for_status()
    page.open(f"{site.url}#ieee14/quality")
    page.shows("#sources", MARKUP)
    page.shows("#sources [data-label=Unknown]", "1<u>stray")
    page.shows("#notices", f"Nothing from {MARKUP}")
    page.shows("#sources [data-label=Stale]", "1 of 1")
    page.has("main img, main u", 0)
    assert page.fits(360)


def test_a_lost_connection_is_shown_and_mends_itself(site, page, marked_up):
    site.start(marked_up)
    site.send(5)
    page.open(site.url)
    page.shows(".notice", "No sign of an attack")
    site.stack.close()
    page.shows(".notice.unknown", "No connection to the service")
    page.shows("#link", "Disconnected")
    page.shows("#plants", "Unknown")
    page.has(".calm", 0)
    site.start(marked_up)
    page.shows(".notice", "No sign of an attack")


def test_a_visitor_attacks_breaks_a_meter_and_cuts_the_feed(site, page):
    detector = demo_detector()
    feed, stop = Feed(detector, seed=0), threading.Event()
    site.start(detector, routers=[controls(feed)], silent_after_s=2)

    def run():  # 20 times as fast as the demo
        while not stop.wait(0.05):
            if bodies := feed.take():
                site.post("ieee14", bodies)

    sender = threading.Thread(target=run)
    sender.start()
    site.stack.callback(sender.join)
    site.stack.callback(stop.set)

    page.open(site.url)
    page.press("Break meter")
    page.shows("#demo-truth", "meter L2-4.1.P reads 20.0 MW high")
    page.shows(".notice", "Broken meter L2-4.1.P")
    page.shows("#chi2-heading", "above the")
    page.shows("#evidence-heading", "below the")

    page.press("Restore all")
    page.press("Start attack")
    page.shows("#demo-truth", "bus 6 hides 8.0 MW")
    page.shows(".notice", "Attack suspected at bus 6")
    page.shows("#chi2-heading", "below the")
    page.shows("#evidence-heading", "above the")

    page.press("Cut feed")
    page.shows(".notice.unknown", "No data for")
    page.shows("#link", "Not current")
    page.shows(".notice.attack", "bus 6")  # an outage does not hide it
