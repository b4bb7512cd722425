"""openapi.yaml and the manual say what the service does."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks import service_rig as rig
from service import metrics
from service.api.openapi import as_yaml
from service.settings import Settings

ROOT = Path(__file__).parents[2]
EXAMPLES = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/scada.md").read_text(), re.S)
assert EXAMPLES, "with none, their test would be skipped"


def test_openapi_yaml_is_current():
    stale = "run: python -m service.api.openapi > openapi.yaml"
    assert (ROOT / "openapi.yaml").read_text(encoding="utf-8") == as_yaml(), stale


def test_schemathesis_finds_no_fault(start, bodies, tmp_path):
    api = start()
    api.send(bodies[:70])
    api.settle()
    checks = "not_a_server_error,status_code_conformance,response_schema_conformance"
    command = [Path(sys.executable).parent / "schemathesis", "run", ROOT / "openapi.yaml"]
    command += ["--url", api.url, "--checks", f"{checks},content_type_conformance"]
    command += ["--exclude-operation-id-regex", "^stream_"]  # their replies never end
    command += ["--phases", "examples,fuzzing", "--max-examples", "10", "--seed", "1"]
    command += ["--suppress-health-check", "all"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("code", EXAMPLES, ids=range(len(EXAMPLES)))
def test_scada_example(start, server, code):
    if not shutil.which(program := code.split()[0]):
        pytest.skip(f"{program} is not installed")
    api = start(admin_token="admin-0123456789abcdef", source_wait_s=0)
    api.http.headers["Authorization"] = "Bearer admin-0123456789abcdef"
    variables = rig.clean_environment(
        url=api.url, token="admin-0123456789abcdef", redis_url=server.url
    )
    command = ["sh", "-ec", code]
    done = subprocess.run(command, env=variables, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    rig.eventually(lambda: api.get()["judged"])
    assert api.settle()["dead_letters"] == 0


def test_the_manual_lists_every_setting_metric_and_route():
    settings = (ROOT / "docs/settings.md").read_text()
    assert [name for name in Settings.model_fields if f"{name.upper()}`" not in settings] == []
    declared = [*metrics.GAUGES, *metrics.COUNTERS, *metrics.HISTOGRAMS]
    reference = (ROOT / "docs/metrics.md").read_text()
    assert [name for name in declared if f"`gridlasso_{name}`" not in reference] == []
    routes = re.findall(r"^  (?:/v1/grids/\{grid\})?(/\S+):$", as_yaml(), re.M)
    api = (ROOT / "docs/api.md").read_text()
    assert len(routes) > 10 and [route for route in routes if f"{route}`" not in api] == []
