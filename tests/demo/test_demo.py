import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from detector_core import Detector
from detector_core.errors import GridlassoError
from detector_core.simulation.events import CovertAttack
from service.cli.commands import demo
from service.demo import tour
from service.demo.stage import demo_detector
from tests.deploy.helpers import eventually


def processes_in(folder):
    """Those whose working directory is under it, as the embedded server's is."""
    found = []
    for link in Path("/proc").glob("[0-9]*/cwd"):
        try:
            found += [link.parent.name] * str(link.readlink()).startswith(str(folder))
        except OSError:
            continue
    return found


def test_the_tour_finds_the_attack_and_leaves_nothing(gridlasso, tmp_path):
    # Settings meant for a real service must not reach the demo.
    foreign = {"GRIDLASSO_REDIS_URL": f"unix://{tmp_path}/absent", "GRIDLASSO_READ_TOKEN": "x" * 20}
    environment = os.environ | foreign | {"TMPDIR": str(tmp_path)}
    done = gridlasso("demo", "--seed", 7, "--save-model", "kept", env=environment, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "compiles" in done.stderr
    assert "60 clean snapshots: 0 alarms" in done.stdout
    assert re.search(r"Generator +bus 6 +bus 6", done.stdout)
    injected, detected = re.search(r"output +([\d.]+) MW +([\d.]+) MW", done.stdout).groups()
    assert float(detected) == pytest.approx(float(injected), abs=1.5)
    assert list(tmp_path.iterdir()) == [tmp_path / "kept"]
    assert Detector.load(tmp_path / "kept").name == "ieee14"
    assert not processes_in(tmp_path)


def test_the_tour_fails_when_the_attack_goes_unseen(monkeypatch, capsys):
    monkeypatch.setattr(tour, "ATTACK", CovertAttack(6, mw=0.01, after=tour.CLEAN))
    monkeypatch.setattr(demo, "_catch_signals", list)  # the test run keeps its own handlers
    with pytest.raises(GridlassoError, match="did not report the attack"):
        demo._tour(demo_detector(), port=0, seed=0)
    assert "No alarm." in capsys.readouterr().out


def test_serve_feeds_the_service_until_it_is_stopped(tmp_path):
    command = [sys.executable, "-m", "service", "demo", "--serve"]
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            url = re.search(r"http://\S+", process.stdout.readline())[0]
            with httpx.Client(base_url=url, trust_env=False, timeout=30) as http:
                for route, body in (
                    ("attack", {"bus": 4, "mw": 8}),  # no generator there
                    ("attack", {"bus": 3, "mw": 1e9}),
                    ("bad-meter", {"meter": "no such meter"}),
                ):
                    assert http.post(f"demo/{route}", json=body).status_code == 422
                for _ in range(2):  # a second click must not double it, or end it
                    http.post("demo/attack", json={"bus": 3, "mw": 20}).raise_for_status()
                [incident] = eventually(
                    lambda: http.get("v1/grids/ieee14").json()["open_incidents"], "the incident"
                )
                assert incident["location"] == 3
                assert incident["hidden_mw"] == pytest.approx(20, abs=8)
                assert len(http.get("demo").json()["troubles"]) == 1
                http.post("demo/attack", json={"bus": 6, "mw": 20, "stealthy": True})
                [trouble] = http.get("demo").json()["troubles"]
                assert (trouble["target"], trouble["stealthy"]) == (6, True)
            assert processes_in(tmp_path) or sys.platform != "linux"
            process.send_signal(signal.SIGTERM)
            assert process.wait(60) == 0
        finally:
            process.kill()
    assert not list(tmp_path.iterdir())
    assert not processes_in(tmp_path)
