import re

import pytest

from service import metrics
from tests.deploy.helpers import DEPLOY, ROOT, alert_rules, load, program, run

RULES = alert_rules()


def test_promtool_passes():
    run(program("promtool"), "test", "rules", DEPLOY / "prometheus/rules.test.yml")


@pytest.mark.parametrize("name", RULES)
def test_an_alert_is_tested_both_ways_and_has_a_runbook(name):
    tests = load(DEPLOY / "prometheus/rules.test.yml")["tests"]
    cases = [case for test in tests for case in test["alert_rule_test"]]
    fires = {"exp_alerts" in case for case in cases if case["alertname"] == name}
    assert fires == {True, name == "GridlassoWatchdog"}

    rule = RULES[name]
    assert rule["annotations"]["runbook"] == f"docs/runbooks.md#{name.lower()}"
    severity = rule["labels"]["severity"].replace("none", "always firing")
    runbooks = (ROOT / "docs/runbooks.md").read_text(encoding="utf-8")
    section = runbooks.partition(f"\n## {name}\n")[2].partition("\n## ")[0]
    assert section.lstrip().startswith(f"**{severity.capitalize()}.**")
    for part in ("Impact", "Diagnosis", "Action"):
        assert f"**{part}.**" in section


def test_rules_use_only_metrics_that_the_service_has():
    known = {*metrics.GAUGES, *metrics.COUNTERS, "redis_up", "redis_unsafe"}
    assert {"alarm", "redis_up"} < {*re.findall(r"gridlasso_(\w+)", str(RULES))} <= known


def test_routing_names_only_alerts_that_exist():
    config = (DEPLOY / "alertmanager/alertmanager.yml").read_text(encoding="utf-8")
    patterns = re.findall(r'alertname =~? "([^"]+)"', config)
    assert patterns
    for pattern in patterns:
        named = [name for name in RULES if re.fullmatch(pattern, name)]
        assert len(named) > pattern.count("|"), pattern
