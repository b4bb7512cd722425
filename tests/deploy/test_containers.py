"""The image, the compose file and the manifests, as far as they can be checked with no engine."""

import json
import os
import re
import shlex
import socket
import subprocess
import sys
import tomllib

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from service.demo.stage import demo_detector, temporary_service
from service.settings import Settings
from tests.deploy.helpers import DEPLOY, DOCKER, ROOT, load, program, run

VARIABLES = {f"GRIDLASSO_{name.upper()}" for name in Settings.model_fields}
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def test_hadolint_passes():
    run(program("hadolint"), DOCKER / "Dockerfile")


def test_all_that_the_image_copies_is_in_its_context():
    allowed = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    copies = re.findall(r"^COPY (?!--from)(.+)", (DOCKER / "Dockerfile").read_text(), re.MULTILINE)
    sources = {word for line in copies for word in shlex.split(line)[:-1] if word[0] != "-"}
    assert sources == set(allowed)
    assert all((ROOT / source).exists() for source in sources)


def test_the_pins_meet_the_dependencies():
    lines = (DOCKER / "requirements.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    for wanted in map(Requirement, PROJECT["dependencies"]):
        pin = pins.get(canonicalize_name(wanted.name))
        assert pin and pin in wanted.specifier, f"renew docker/requirements.txt for {wanted}"


def test_the_health_check_follows_the_service():
    def check(port):
        command = [sys.executable, DOCKER / "healthcheck.py"]
        environment = os.environ | {"GRIDLASSO_PORT": str(port), "GRIDLASSO_TLS_CERT": ""}
        return subprocess.run(command, env=environment, capture_output=True).returncode

    with temporary_service(demo_detector()) as url:
        assert check(url.rpartition(":")[2]) == 0
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert check(closed.getsockname()[1]) == 1


def test_secrets_are_random_private_and_kept(tmp_path):
    def make():
        run(DOCKER / "make-secrets.sh", tmp_path / "my secrets")
        return {path.name: path.read_text() for path in (tmp_path / "my secrets").iterdir()}

    secrets = make()
    assert set(secrets) == set(load(DOCKER / "compose.yaml")["secrets"])
    assert len({text for text in secrets.values() if len(text) == 64}) == len(secrets)
    assert (tmp_path / "my secrets").stat().st_mode & 0o777 == 0o700
    assert make() == secrets


def test_compose_is_valid_and_confined(tmp_path):
    command = program("docker-compose"), "--file", DOCKER / "compose.yaml", "config"
    environment = os.environ | {"DOCKER_HOST": f"unix://{tmp_path}/no-engine"}
    services = json.loads(run(*command, "--format", "json", env=environment))["services"]
    assert set(services["gridlasso"]["environment"]) <= VARIABLES
    assert "ports" not in services["redis"]
    for service in services.values():
        assert service["read_only"] and service["cap_drop"] == ["ALL"]
        assert all(port["host_ip"] == "127.0.0.1" for port in service.get("ports", ()))
        binds = [each["source"] for each in service.get("volumes", ()) if each["type"] == "bind"]
        assert all((DOCKER / source).exists() for source in binds)
        mounted = {f"/run/secrets/{secret['source']}" for secret in service.get("secrets", ())}
        assert set(re.findall(r"/run/secrets/[\w-]+", json.dumps(service))) <= mounted
        for name in service.get("environment", ()):
            assert name.endswith("_FILE") or not re.search("PASSWORD|TOKEN", name)


@pytest.fixture(scope="module")
def manifests(tmp_path_factory):
    folder, tool = tmp_path_factory.mktemp("kubernetes"), program("kustomize", "kubectl")
    # Some builds of kubectl ask the cluster for its version. This one is a closed port of ours.
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        cluster = {"server": f"http://127.0.0.1:{closed.getsockname()[1]}"}
        config = {"clusters": [{"name": "none", "cluster": cluster}], "current-context": "none"}
        config["contexts"] = [{"name": "none", "context": {"cluster": "none"}}]
        (folder / "config").write_text(json.dumps(config))
        verb = "kustomize" if tool.endswith("kubectl") else "build"
        environment = os.environ | {"KUBECONFIG": str(folder / "config")}
        (folder / "all.yaml").write_text(run(tool, verb, DEPLOY / "kubernetes", env=environment))
    return folder / "all.yaml"


def resources(manifests, *kinds):
    return [each for each in yaml.safe_load_all(manifests.read_text()) if each["kind"] in kinds]


def test_the_manifests_pass_strict_validation(manifests):
    output = run(program("kubernetes-validate"), "--strict", manifests)
    unchecked = re.findall(r"find schema for kind (\w+)", output)
    assert unchecked == ["PodMonitor"]  # a custom resource
    assert "passed for resource deployment/gridlasso-worker" in output


def selects(selector, labels):
    return selector.get("matchLabels", {}).items() <= labels.items() and all(
        labels.get(term["key"]) in term["values"] for term in selector.get("matchExpressions", ())
    )


def test_every_pod_is_confined_and_covered(manifests):
    workloads = resources(manifests, "Deployment", "StatefulSet")
    assert len(workloads) == 3
    for workload in workloads:
        labels = workload["spec"]["template"]["metadata"]["labels"]
        pod = workload["spec"]["template"]["spec"]
        [container] = pod["containers"]
        assert pod["securityContext"]["runAsNonRoot"]
        assert container["securityContext"]["readOnlyRootFilesystem"]
        assert {"livenessProbe", "readinessProbe"} <= set(container)
        assert set(container["resources"]["limits"]) == {"cpu", "memory"}
        for kind, key, count in (
            ("NetworkPolicy", "podSelector", 1),
            ("PodDisruptionBudget", "selector", workload["kind"] == "Deployment"),
            ("PodMonitor", "selector", workload["kind"] == "Deployment"),
        ):
            selectors = [each["spec"][key] for each in resources(manifests, kind)]
            assert sum(selects(selector, labels) for selector in selectors) == count, kind


def test_pods_have_real_settings_and_the_secrets_that_they_name(manifests):
    [shared] = resources(manifests, "ConfigMap")
    api, worker = resources(manifests, "Deployment")
    for deployment in (api, worker):
        pod = deployment["spec"]["template"]["spec"]
        [container] = pod["containers"]
        assert container["image"].endswith(f":{PROJECT['version']}")
        assert container["envFrom"] == [{"configMapRef": {"name": shared["metadata"]["name"]}}]
        given = shared["data"] | {
            each["name"]: each.get("value") for each in container.get("env", ())
        }
        assert set(given) <= VARIABLES
        [secret] = [volume["secret"] for volume in pod["volumes"] if volume["name"] == "secrets"]
        files = {f"/secrets/{item['path']}" for item in secret["items"]}
        assert {value for name, value in given.items() if name.endswith("_FILE")} == files


def test_the_operator_gets_the_same_rules():
    resource = yaml.safe_load(run(DEPLOY / "kubernetes/prometheus-rule.sh"))
    assert resource["spec"] == load(DEPLOY / "prometheus/rules.yml")
