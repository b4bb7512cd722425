"""The dashboards' structure. test_chain.py runs their queries."""

import json
import re
from itertools import product

import pytest

from deploy.grafana import generate
from tests.deploy.helpers import DEPLOY, DOCKER, load


def test_the_files_are_what_the_code_generates():
    stored = {path: path.read_text(encoding="utf-8") for path in generate.FOLDER.iterdir()}
    assert stored == generate.files(), "run python -m deploy.grafana.generate"


@pytest.mark.parametrize("make", [generate.operator, generate.service])
def test_panels_fill_the_page_and_use_declared_variables(make):
    board = make()
    cells = [
        cell
        for place in (panel["gridPos"] for panel in board["panels"])
        for cell in product(
            range(place["x"], place["x"] + place["w"]), range(place["y"], place["y"] + place["h"])
        )
    ]
    height = max(y for _, y in cells) + 1
    assert sorted(cells) == list(product(range(24), range(height)))  # no overlap, and no hole
    assert len({panel["id"] for panel in board["panels"]}) == len(board["panels"])
    declared = {variable["name"] for variable in board["templating"]["list"]}
    used = set(re.findall(r"\$\{?(\w+)", json.dumps(board)))
    assert used - {"__range", "__rate_interval"} == declared >= {"grid", "datasource"}
    assert "gridlasso_alarm" in board["annotations"]["list"][0]["expr"]


def test_provisioning_matches_the_compose_file():
    services = load(DOCKER / "compose.yaml")["services"]
    folder = DEPLOY / "grafana/provisioning"
    [provider] = load(folder / "dashboards/gridlasso.yml")["providers"]
    mount = f"../deploy/grafana/dashboards:{provider['options']['path']}:ro"
    assert mount in services["grafana"]["volumes"]
    [source] = load(folder / "datasources/prometheus.yml")["datasources"]
    assert source["url"] == f"http://prometheus:{services['prometheus']['ports'][0][-4:]}"
    scrape = load(DEPLOY / "prometheus/prometheus.yml")["global"]["scrape_interval"]
    assert source["jsonData"]["timeInterval"] == scrape
