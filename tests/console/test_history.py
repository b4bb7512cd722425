"""Looking back: a span of time, a replay, and an incident's meters and report."""

from datetime import timedelta

from detector_core.simulation.events import CovertAttack
from tests.console.helpers import MARKUP


def test_an_attack_that_is_over(site, page, marked_up, tmp_path):
    site.start(marked_up, retain=100)  # so the attack is left only in the trends and its replay
    site.send(30)
    site.send(20, CovertAttack(6, mw=16))
    site.send(130)
    site.http.post("v1/grids/ieee14/incidents/1/acknowledge", json={"note": MARKUP})
    page.open(site.url, charts=True)
    page.shows("#incidents", "Cleared")
    page.traces("evidence", 180)

    def choose(first, last):
        for name, snapshot in (("since", first), ("until", last)):
            time = f"{site.epoch + timedelta(seconds=4 * snapshot):%Y-%m-%dT%H:%M:%S}"
            page[f"#span [name={name}]"].fill(time.removesuffix(":00"))
        page.press("Show")

    page["#range"].select_option("span")
    choose(-900, -800)
    page.shows("#moment", "No snapshots in this time")
    choose(20, 45)
    page.shows("#moment", "attack at bus 6")
    page.has(".canvas .suspect", 1)
    page.shows("#plants", "No alarm")
    page.shows(".notice", "No sign of an attack")  # the banners stay with the present
    page["#cursor"].fill("0")
    page.shows("#moment", f"{site.clock(20)} UTC: no alarm")
    assert len(page.traces("evidence")["Evidence"]) == 26
    page.has(".canvas .suspect", 0)
    page.keys("l")
    page.has("#then:visible", 0)
    page.traces("evidence", 180)
    page.keys(",")
    page.shows("#moment", f"{site.clock(178)} UTC: no alarm")
    page.shows("#coverage", "5 of 5 covered")

    page.press("Replay: incident 1")
    page.shows("#moment", "no alarm")
    page.shows("#moment", "attack at bus 6")  # it plays by itself
    page.keys("p")
    page["#cursor"].fill("40")
    page.keys(".")
    page.shows("#moment", site.clock(41))
    pu = site.get("/incidents/1/flows?frame=41")["buses"]["vm_pu"][5]
    page.shows("#selection", f"{pu:.3f} pu")

    page.press("Details: incident 1")
    first = site.get("/incidents/1/meters")["items"][0]
    figures = [f"{first[name]:.2f} {first['unit']}" for name in ("measured", "estimated")]
    figures = "".join([*figures, f"{first['normalised_residual']:.1f}"]).replace("-", "−")
    page.shows("#meters tbody tr", f"{first['id']}Likely forged{figures}")
    reported, estimated = page.traces("incident-output", 50).values()
    assert 13 < reported[40] - estimated[40] < 19
    runbook, anchor = page["a:text('Runbook')"].evaluate("link => link.href").split("#")
    assert f'id="{anchor}"' in site.http.get(runbook).text
    page.has("main img, main u", 0)

    report = page.download("Download report", tmp_path)
    assert report.stat().st_size < 100_000
    page.open(report.as_uri())
    page.shows(".finding", f"Attack suspected at bus 6, {MARKUP}")
    page.shows("tr:has-text('Acknowledged')", MARKUP)
    page.shows("table", f"{site.get('/incidents/1')['hidden_mw']:.1f} MW")
    page.shows(".meters", first["id"])
    page.has("path.reported, path.estimated, path.evidence", 3)
    page.has("script, img, u", 0)
