import os
import shutil
from dataclasses import replace

import pytest

from detector_core import calibrate, read_case
from detector_core.grid.metering import full_metering
from detector_core.simulation.ieee14 import ieee14
from tests.console.helpers import MARKUP, Page
from tests.console.site import Site

# Playwright turns the sandbox off by itself.
FLAGS = [
    "--disable-gpu",
    "--disable-3d-apis",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    program = os.environ.get("CHROMIUM") or shutil.which("chromium")
    if not program:
        pytest.skip("chromium is not on the PATH, and CHROMIUM does not name it")
    api = pytest.importorskip("playwright.sync_api")
    api.expect.set_options(timeout=60_000)
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=FLAGS)
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    """Fails its test on a script error, a breach of the policy or a request to another origin."""
    with browser.new_context(viewport={"width": 1440, "height": 900}) as context:
        page = Page(context.new_page())
        yield page
        assert not page.problems


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path)
    with site.stack:
        yield site


@pytest.fixture(scope="session")
def case118(matpower_cases):
    network = read_case(matpower_cases / "case118.m")
    return calibrate(network, full_metering(network), name="case118", scan_s=4)[0]


@pytest.fixture(scope="session")
def marked_up():
    """IEEE 14, where bus 6 and all the meters have names that are markup."""
    network = ieee14()
    names = tuple(MARKUP if number == 6 else "" for number in network.buses.number)
    network = replace(network, buses=replace(network.buses, name=names))
    meters = full_metering(network)
    meters = replace(meters, ids=tuple(f"<u>{name}" for name in meters.ids))
    return calibrate(network, meters, name="ieee14", scan_s=4)[0]
