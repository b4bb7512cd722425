"""Who may see what of the console."""

import re

import httpx

from detector_core import read_snapshots
from detector_core.simulation.events import CovertAttack
from tests.console.site import ADMIN, READ


def start_with_tokens(site, detector):
    files = {}
    for right, token in (("read", READ), ("admin", ADMIN)):
        files[f"{right}_token_file"] = site.folder / right
        (site.folder / right).write_text(token, encoding="utf-8")
    site.start(detector, **files)


def test_the_files_need_no_token_and_come_with_a_strict_policy(site, marked_up):
    start_with_tokens(site, marked_up)
    with httpx.Client(base_url=site.url, trust_env=False) as http:
        index = http.get("/").raise_for_status()
        policy = index.headers["content-security-policy"]
        assert "default-src 'none'" in policy
        assert not re.search(r"unsafe|\*|https?:|data:", policy)
        assert "data-demo" not in index.text
        script = http.get("console/leaflet.js").raise_for_status()
        again = http.get("console/leaflet.js", headers={"If-None-Match": script.headers["etag"]})
        assert again.status_code == 304
        assert http.get("console/maps/ieee14").status_code == 401
        assert http.get("console/maps/ieee14/meters").status_code == 401
        for path in ("console/absent.js", "console/..%2Froutes.py", "console/report.html"):
            assert http.get(path).status_code == 404
    assert site.http.post("demo/attack", json={"bus": 3, "mw": 8}).status_code == 404
    assert all("console" not in path for path in site.http.get("openapi.json").json()["paths"])


def test_tokens_are_respected(site, page, marked_up, tmp_path):
    start_with_tokens(site, marked_up)
    site.send(10, CovertAttack(3, mw=20))
    page.open(site.url)
    page["#sign-in input"].fill("wrong")
    page.press("Sign in")
    page.shows("#sign-in .problem", "not known")
    page.has(".notice", 0)
    page["#sign-in input"].fill(READ)
    page.press("Sign in")
    page.shows(".notice", "Attack suspected at bus 3")
    page.has(".canvas .suspect", 1)

    page.press("Details: incident 1")
    assert page.download("Download snapshots", tmp_path).name == "ieee14-incident-1.csv"
    assert len(list(read_snapshots(tmp_path / "ieee14-incident-1.csv", marked_up.meters))) == 10

    page.press("Acknowledge: incident 1")
    page["#acknowledge .primary"].click()
    page.shows("#acknowledge .problem", "needs an operator or admin token")
    assert site.get("/incidents/1")["acknowledgement"] is None
    page["#admin input"].fill(ADMIN)
    page["#acknowledge .primary"].click()
    page.shows(".notice", "Acknowledged")
    page.shows("#incident-summary", "by admin:")
    kept = page.raw.evaluate("[Object.values(sessionStorage), localStorage.length]")
    assert kept == [[READ], 0]
    assert page["#admin input"].input_value() == ""
