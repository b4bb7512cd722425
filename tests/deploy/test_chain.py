"""Snapshots → service → Prometheus → Alertmanager → webhook, with the files in deploy/.

Only addresses, the token's path and Prometheus's intervals differ from those files.
"""

import json
import math
import re
import subprocess
import threading
import time
from contextlib import ExitStack, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest

from deploy.grafana import generate
from deploy.grafana.panels import WHEN_EMPTY
from detector_core.formats.readings.snapshot_json import encode_snapshot
from detector_core.simulation.events import BadMeter, CovertAttack
from detector_core.simulation.simulator import Scenario, Simulator
from service.demo.stage import demo_detector
from service.server import running
from service.settings import Settings
from tests.deploy.helpers import DEPLOY, alert_rules, eventually, free_address, load, program

TOKEN = "a-token-for-this-test"
# A grid of 1,400 generators with something wrong at every one, as two replicas report it.
LARGE = "".join(
    f'gridlasso_{metric}{{grid="large",bus="{bus}",replica="{replica}"{more}}} {value}\n'
    for bus in range(1400)
    for replica in "ab"
    for metric, more, value in (
        ("beta_norm_steady", "", bus),
        ("hidden_mw", "", bus * (-1) ** bus),
        ("reported_mw", ',quantity="output"', 1),
        ("incident_seen_by", ',seen_by="residuals"', 1),
        ("covered", "", 0),
        ("bus_info", ',name="Plant"', 1),
    )
)


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["content-length"]))
        self.server.heard.append((self.path, json.loads(body)))
        self.do_GET("")

    def do_GET(self, text=LARGE):
        self.send_response(200)
        self.send_header("content-type", "text/plain; version=0.0.4")
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass


class Chain:
    def __init__(self, stack, folder):
        prometheus = program("prometheus")
        alertmanager = program("prometheus-alertmanager", "alertmanager")
        self.stack, self.folder = stack, folder
        self.http = stack.enter_context(httpx.Client(trust_env=False, timeout=60))
        self.start_service()
        webhook = self.start_webhook()
        self.alertmanager = self.launch(
            alertmanager,
            self.adapted("alertmanager/alertmanager.yml", {"127.0.0.1:5001": webhook}),
            f"--storage.path={folder / 'alerts'}",
            "--cluster.listen-address=",
        )
        changes = {
            "gridlasso:8000": self.service.removeprefix("http://"),
            "alertmanager:9093": self.alertmanager.removeprefix("http://"),
            "/run/secrets/read-token": str(folder / "token"),
            "rules.yml": str(DEPLOY / "prometheus/rules.yml"),
            ": 5s": ": 1s",
        }
        job = {"job_name": "large", "static_configs": [{"targets": [webhook]}]}
        config = self.adapted("prometheus/prometheus.yml", changes, f"  - {json.dumps(job)}\n")
        # An alert that fires before Alertmanager is discovered would wait a minute to be resent.
        options = f"--storage.tsdb.path={folder / 'tsdb'}", "--rules.alert.resend-delay=5s"
        self.prometheus = self.launch(prometheus, config, *options)

    def start_service(self):
        detector, folder = demo_detector(), self.folder
        detector.save(folder / "model")
        (folder / "token").write_text(TOKEN)
        tokens = {"read_token_file": folder / "token", "ingest_token_file": folder / "token"}
        settings = Settings.model_construct(
            model=[folder / "model"], port=0, data_dir=folder / "data", **tokens
        )
        self.service = self.stack.enter_context(running(settings)).url
        self.simulator = Simulator(detector.network, detector.meters, Scenario(scan_s=1))

    def start_webhook(self):
        server = self.stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Webhook))
        self.heard = server.heard = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        self.stack.callback(server.shutdown)
        return f"127.0.0.1:{server.server_port}"

    def adapted(self, name, changes, extra=""):
        text, path = (DEPLOY / name).read_text(encoding="utf-8"), self.folder / name.split("/")[1]
        for old, new in changes.items():
            assert old in text
            text = text.replace(old, new)
        path.write_text(text + extra, encoding="utf-8")
        return path

    def launch(self, binary, config, *options):
        address, log = free_address(), config.with_suffix(".log")
        command = [binary, f"--config.file={config}", f"--web.listen-address={address}", *options]
        with log.open("w") as output:
            process = subprocess.Popen(command, stdout=output, stderr=output)
        self.stack.enter_context(process)
        self.stack.callback(process.kill)

        def ready():
            assert process.poll() is None, log.read_text()
            with suppress(httpx.TransportError):
                return self.http.get(f"http://{address}/-/ready").is_success

        eventually(ready, binary)
        return f"http://{address}"

    def send(self, count):
        bodies = [
            encode_snapshot(s, self.simulator.meters) for s in self.simulator.snapshots(count)
        ]
        self.post("snapshots", b"[%s]" % b",".join(bodies))

    def post(self, route, content):
        self.http.post(
            f"{self.service}/v1/grids/ieee14/{route}",
            content=content,
            headers={"Authorization": f"Bearer {TOKEN}"},
        ).raise_for_status()

    def query(self, expression, grid="ieee14", instant=True):
        """The series that have a number in them, with Grafana's variables filled in."""
        expression = re.sub(r"\$__\w+", "5m", expression.replace("$grid", grid))
        expression = expression.replace("$plant", "6")
        now = time.time()
        span = {} if instant else {"start": now - 60, "end": now, "step": 5}
        url = f"{self.prometheus}/api/v1/{'query' if instant else 'query_range'}"
        reply = self.http.post(url, data={"query": expression, **span}).json()
        assert reply["status"] == "success", (expression, reply)
        results = [
            (each["metric"], float((each["value"] if instant else each["values"][-1])[1]))
            for each in reply["data"]["result"]
        ]
        return [(labels, value) for labels, value in results if math.isfinite(value)]

    def state(self, grid="ieee14"):
        """The text in the operator's first panel."""
        panel = generate.operator()["panels"][0]
        [(_, code)] = self.query(panel["targets"][0]["expr"], grid)
        return panel["fieldConfig"]["defaults"]["mappings"][0]["options"][f"{code:.0f}"]["text"]


def empty_tables(chain, grid):
    """What the tables say in place of rows."""
    return [
        text
        for panel in generate.operator()["panels"] + generate.service()["panels"]
        for target in panel["targets"]
        if target["legendFormat"] == WHEN_EMPTY
        for labels, _ in chain.query(target["expr"], grid)
        for text in labels.values()
    ]


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    """After clean snapshots, and then an attack, a broken meter and a blinded plant at once."""
    with ExitStack() as stack:
        chain = Chain(stack, tmp_path_factory.mktemp("chain"))
        chain.send(30)
        eventually(lambda: chain.state() == "Normal", "a scrape of the clean grid")
        assert not chain.query('ALERTS{alertstate="firing",severity!="none"}')
        chain.said_when_calm = empty_tables(chain, "ieee14")
        point = {"id": "no such meter", "value": 1, "timestamp": "2026-01-01T00:00:00Z"}
        chain.post("points", json.dumps({"source": "north", "points": [point]}))
        chain.simulator.start(CovertAttack(6, mw=16))
        chain.simulator.start(BadMeter("B4.V", offset=0.2))
        chain.simulator.start(CovertAttack(3, mw=1, flag_bad=True))
        chain.send(30)
        eventually(lambda: chain.state() == "ATTACK", "a scrape of the attack")
        yield chain


def test_an_attack_reaches_the_pager_with_its_bus(chain):
    def pages():
        return [each for each in chain.heard if each[1]["groupLabels"].get("grid") == "ieee14"]

    [(path, message)] = eventually(pages, "the webhook")
    [alert] = message["alerts"]
    assert (path, message["status"]) == ("/pager", "firing")
    labels = {"alertname": "GridlassoAttack", "severity": "critical", "grid": "ieee14", "bus": "6"}
    assert alert["labels"] == labels
    assert alert["annotations"]["summary"] == "Attack suspected at bus 6 of grid ieee14"
    told = re.search(
        r"is (\S+) MW\. It reports (\S+) MW net of load, and the estimate is (\S+) MW\. "
        r"It likely began at (\S+ \S+)",
        alert["annotations"]["description"],
    )
    assert float(told[1]) == pytest.approx(16, abs=5)
    assert float(told[2]) - float(told[3]) == pytest.approx(float(told[1]), abs=0.2)
    assert told[4] == "2026-01-01 00:00:30"


@pytest.mark.parametrize("make", [generate.operator, generate.service])
def test_every_query_has_data_with_the_labels_that_its_panel_shows(chain, make):
    board = make()
    for panel in board["panels"]:
        shown = [
            step["options"].get("renameByName", {}) for step in panel.get("transformations", ())
        ]
        columns = {name for names in shown for name in names if not name.startswith("Value")}
        for target in (one for one in panel["targets"] if one["legendFormat"] != WHEN_EMPTY):
            series = eventually(
                lambda t=target: chain.query(t["expr"], instant=t["instant"]), target["expr"]
            )
            wanted = columns | set(re.findall(r"{{(\w+)}}", target["legendFormat"]))
            # IEEE 14 has no names, and Prometheus drops an empty label.
            assert wanted - {"name"} <= set(series[0][0]), panel["title"]
    alarms = chain.query(board["annotations"]["list"][0]["expr"], instant=False)
    assert [labels for labels, _ in alarms] == [{"bus": "6"}]
    offered = {"grid": {"ieee14"}, "plant": {"1", "2", "3", "6", "8"}}
    for variable in board["templating"]["list"][1:]:
        metric, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
        assert {labels[label] for labels, _ in chain.query(metric)} == offered[variable["name"]]


def test_a_table_says_that_all_is_well_only_when_that_is_known(chain):
    assert chain.said_when_calm == ["No open incident", "None", "None", "None"]
    eventually(lambda: not empty_tables(chain, "ieee14"), "a row in every table")
    assert empty_tables(chain, "absent") == []
    tables = [panel for panel in generate.operator()["panels"] if panel["type"] == "table"]
    assert {panel["fieldConfig"]["defaults"]["noValue"] for panel in tables} == {"No data"}


def test_the_watchdog_reaches_its_own_receiver(chain):
    heard = eventually(lambda: [body for path, body in chain.heard if path == "/watchdog"], "it")
    assert heard[0]["groupLabels"] == {"alertname": "GridlassoWatchdog"}


def test_panels_stay_readable_with_1400_generators(chain):
    eventually(lambda: chain.query('gridlasso_covered{grid="large",bus="0"}'), "the large grid")
    found = {
        panel["title"]: chain.query(target["expr"], "large", target["instant"])
        for panel in generate.operator()["panels"]
        for target in panel["targets"][:1]
    }
    assert max(map(len, found.values())) == generate.MOST_ROWS
    for title, count in {
        "β-norm by generator": generate.MOST_LINES,
        "Hidden output": generate.MOST_LINES,
        "Reported and estimated output": generate.MOST_LINES // 2,
        "Suspect generators": generate.MOST_ROWS,
    }.items():
        leaders = sorted(int(labels["bus"]) for labels, _ in found[title])
        assert leaders == list(range(1400 - count, 1400)), title
    assert found["Not covered"] == [({}, 1400)]
    assert found["Suspect generators"][0][0]["name"] == "Plant"
    assert chain.state("absent") == "NO DATA"


def test_the_autoscaler_gets_one_number(chain):
    [rule] = load(DEPLOY / "kubernetes/adapter-values.yaml")["rules"]["external"]
    expression = rule["metricsQuery"].replace("<<.LabelMatchers>>", "")
    metric = load(DEPLOY / "kubernetes/scaling.yaml")["spec"]["metrics"][0]["external"]["metric"]
    assert rule["seriesQuery"].startswith(metric["name"] + "{")
    assert len(chain.query(expression.replace("<<.Series>>", metric["name"]))) == 1


def test_causes_silence_symptoms_but_never_an_attack(chain):
    def raise_alerts(*alerts):
        """The receiver of each of this test's alerts that is not inhibited."""
        url, rules = f"{chain.alertmanager}/api/v2/alerts", alert_rules()
        labels = [
            {"alertname": f"Gridlasso{name}", "grid": grid, **rules[f"Gridlasso{name}"]["labels"]}
            for name, grid in alerts
        ]
        chain.http.post(url, json=[{"labels": each} for each in labels]).raise_for_status()
        only = {"filter": 'grid=~"north|south"', "inhibited": "false"}
        return {
            (each["labels"]["alertname"][9:], each["labels"]["grid"], each["receivers"][0]["name"])
            for each in chain.http.get(url, params=only).json()
        }

    north = [(name, "north") for name in ("Attack", "FeedSilent", "CoverageLost", "BadMeter")]
    paging = {("Attack", "north", "pager"), ("FeedSilent", "north", "pager")}
    expected = paging | {("CoverageLost", "south", "tickets")}
    eventually(lambda: raise_alerts(*north, ("CoverageLost", "south")) == expected, "inhibition")
    expected = paging | {("Down", "south", "pager")}
    eventually(lambda: raise_alerts(("Down", "south")) == expected, "inhibition by an outage")
