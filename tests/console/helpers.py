from urllib.parse import urlsplit

from detector_core.simulation.events import CovertAttack
from detector_core.verdict import Attack, Candidate, Equipment, FrozenStation

MARKUP = '</script><img src=x onerror="alert(1)">$style &amp; Sons'

_OVERLAPS = """() => {
  const all = [...document.querySelectorAll(".symbols > g > g")];
  const box = (symbol) => (symbol.querySelector("rect, path") ?? symbol).getBBox();
  const [boxes, moves] = [all.map(box), all.map((each) => each.transform.baseVal[0].matrix)];
  const middle = (k) => [moves[k].e, moves[k].f];
  const cover = (i, j) => ["width", "height"].every((side, axis) =>
    Math.abs(middle(i)[axis] - middle(j)[axis]) < (boxes[i][side] + boxes[j][side]) / 2 - 1);
  return all.flatMap((one, i) =>
    all.slice(0, i).filter((_, j) => cover(i, j)).map((two) => [one.textContent, two.textContent]));
}"""


class Page:
    """A browser's page, with what the tests ask of it."""

    def __init__(self, page):
        self.raw, self.problems, self._origin = page, [], None
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: self.problems.append(error.stack))
        page.on("console", self._hear)
        page.route("**/*", self._screen)

    def _hear(self, message):
        # A refused or failed request is logged too, and some tests cause those.
        if message.type == "error" and "Failed to load resource" not in message.text:
            self.problems.append(message.text)

    def _screen(self, route):
        if route.request.url.endswith("/plotly.js") and not self._charts:
            route.fulfill(content_type="text/javascript")
        elif urlsplit(route.request.url)[:2] == self._origin:
            route.continue_()
        else:
            self.problems.append(f"outside request: {route.request.url}")
            route.abort()

    def open(self, url, charts=False):
        """Plotly takes a second to start, so it is served only to the tests that look at it."""
        self._origin, self._charts = urlsplit(url)[:2], charts
        self.raw.goto(url)

    def __getitem__(self, selector):
        return self.raw.locator(selector)

    def shows(self, selector, text):
        """Waits until the first match holds this text."""
        from playwright.sync_api import expect

        expect(self[selector].first).to_contain_text(text)

    def has(self, selector, count):
        from playwright.sync_api import expect

        expect(self[selector]).to_have_count(count)

    def press(self, name):
        self.raw.get_by_role("button", name=name, exact=True).first.click()

    def keys(self, *keys):
        for key in keys:
            self.raw.keyboard.press(key)

    def download(self, name, folder):
        with self.raw.expect_download() as download:
            self.press(name)
        download.value.save_as(folder / download.value.suggested_filename)
        return folder / download.value.suggested_filename

    def overlaps(self):
        """The pairs of symbols on the map that cover each other by more than a pixel."""
        return self.raw.evaluate(_OVERLAPS)

    def traces(self, chart, length=1):
        """The values of each line, by its name, once there are at least so many."""
        self.raw.wait_for_function(
            "([id, n]) => document.getElementById(id).data?.[0]?.y.length >= n", arg=[chart, length]
        )
        return dict(self[f"#{chart}"].evaluate("plot => plot.data.map((t) => [t.name, t.y])"))

    def titles(self, selector):
        return self[f"#network .canvas {selector} > title"].all_text_contents()

    def fits(self, width):
        """Waits until the page needs no sideways scrolling in a window of this width."""
        self.raw.set_viewport_size({"width": width, "height": 800})
        for _ in range(300):
            if self.raw.evaluate("document.documentElement.scrollWidth") <= width:
                return True
            self.raw.wait_for_timeout(100)
        return False


FIVE_ATTACKS = [
    CovertAttack(bus, mw=mw, after=4 * k)
    for k, (bus, mw) in enumerate([(12, 16), (49, 9), (26, 30), (59, 22), (89, 153)])
]

# A jump that no data can tell from a stealthy attack.
LOAD_STEP = {
    "candidates": (
        Candidate(kind="attack", bus=8, chosen=False),
        Candidate(kind="load_step", bus=7),
    )
}

# One of each finding that needs more than a bus, a meter or a branch to be told.
FINDINGS = {
    "status": "attack",
    "alarm": True,
    "budget_exhausted": True,
    "unexplained_buses": (12, 4),
    "attacks": (Attack(bus=6, group=(6, 8), changed="meters"),),
    "candidates": (
        Candidate(kind="attack", bus=8, chosen=False),
        Candidate(kind="model_mismatch", bus=9),
    ),
    "frozen_stations": (FrozenStation(bus=3, duration=20, hidden_mw=-12.5),),
    "equipment": (Equipment(kind="tap", branch="4-7.1", reported=0.978, estimated=0.99),),
}


def check_findings(page):
    page.shows(".notice.attack h2", "at bus 6 or 8")
    page.shows(".notice.attack", "the plant seems to run as they say. No data can separate")
    page.shows("#notices", "More is wrong than could be listed")
    page.shows("#notices", "Wrong status of the shunt at bus 9")
    page.shows("#notices", "12.5 MW above its frozen reading")
    page.has(".canvas .suspect", 2)
    page.has("#plants .badge.attack", 2)
    assert "cannot rule out" not in page[".notice.attack"].text_content()
