"""The layout of a network, and the map that shows it."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from detector_core import read_case
from service.console.layout import arrange


def gaps(places):
    return pdist(np.column_stack([places.real, places.imag]))


@pytest.mark.parametrize("case", ["case14", "case118", "case1354pegase"])
def test_buses_lie_apart_and_near_their_neighbours(matpower_cases, case):
    network = read_case(matpower_cases / f"{case}.m")
    one, other = network.branches.from_bus, network.branches.to_bus
    places = arrange(len(network.buses), one, other)
    assert gaps(places).min() > 0.5
    assert np.abs(places[one] - places[other]).mean() < gaps(places).mean() / len(places) ** 0.25
    assert np.array_equal(places, arrange(len(network.buses), one, other))


@pytest.mark.parametrize(
    ("count", "branches"),
    [
        (2, []),
        (2, [(0, 1), (1, 0)]),
        (9, [(0, 1), (1, 2), (2, 0), (4, 5), (7, 7)]),
        (40, [(0, k) for k in range(1, 40)]),
        (400, [(k, k + 1) for k in range(399)]),
        (400, [(0, k) for k in range(1, 400)]),
    ],
    ids=["no branch", "parallel", "islands", "star", "long chain", "large star"],
)
def test_odd_shapes(count, branches):
    assert gaps(arrange(count, *np.array(branches, dtype=int).reshape(-1, 2).T)).min() > 0.3


def test_search_zoom_pan_flows_and_theme(site, page, case118):
    site.start(case118)
    site.send(3, grid="case118")
    page.open(site.url)
    page.shows("#network-caption", "118 buses")
    page.has(".canvas .flow, .locator:visible", 0)

    page.keys("/")
    page.raw.keyboard.type("breed")
    page.shows("#found", "Bus 10, Breed")
    page.keys("Enter", "Escape")
    flows, network = site.get("/flows", "case118"), case118.network
    radial = [network.branch_label(k) for k in range(len(network.branches))].index("9-10.1")
    mw, pu = -flows["branches"]["p_mw"][radial], flows["buses"]["vm_pu"][9]
    assert mw > 200  # the plant at bus 10 feeds the grid through this line
    page.shows("#selection", f"{pu:.3f} pu")
    page.shows("#selection", f"{mw:.1f} MW to bus 9")
    page.shows(".flow:has(title:text-is('9-10.1'))", f"{mw:.0f}")
    page.shows("#output-heading", "bus 10")
    page.has(".locator:visible", 1)
    assert page.overlaps() == []

    def place():
        return page[".canvas .selected"].bounding_box()

    before, frame = place(), page[".canvas"].bounding_box()
    page.raw.mouse.move(frame["x"] + 100, frame["y"] + 200)
    page.raw.mouse.down()
    page.raw.mouse.move(frame["x"] + 180, frame["y"] + 200, steps=2)
    page.raw.mouse.up()
    site.send(1, grid="case118")  # a new snapshot leaves the view where it was put
    page.shows("#link", site.clock(3))
    assert place()["x"] - before["x"] == pytest.approx(80, abs=2)
    page.keys("-", "-")
    page.has(".canvas .flow", 0)
    page.raw.mouse.click(place()["x"] + 12, place()["y"] + 12)
    page.shows("#selection", "Bus 10")

    for text, found, bus in (
        ("b22.q", "Meter B22.Q", "Bus 22"),
        ("80-96", "Branch 80-96.1", "Bus 80"),
    ):
        page["#search"].fill(text)
        page.shows("#found li", found)
        page.keys("Enter")
        page.shows("#selection", bus)

    def brightness():
        colour = page["body"].evaluate("body => getComputedStyle(body).backgroundColor")
        return int(colour.removeprefix("rgb(").split(",")[0])

    assert brightness() > 200
    page.keys("Escape", "t")
    page.raw.reload()
    page.shows("#link", "Live")
    assert brightness() < 50
