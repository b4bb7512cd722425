"""Tokens, TLS, and foreign web pages."""

import hashlib
import shutil
import ssl
import subprocess
from contextlib import ExitStack

import pytest

from benchmarks import service_rig as rig
from detector_core.errors import GridlassoError
from service.stream.connection import RedisDenied

TOKENS = {right: f"{right}-0123456789abcdef" for right in ("ingest", "read", "operator", "admin")}
SETTINGS = {f"{right}_token": token for right, token in TOKENS.items()}
BEYOND_READ = {
    "send_snapshots": {"ingest"},
    "list_meters": {"ingest", "read"},
    "send_points": {"ingest"},
    "acknowledge_incident": {"operator"},
    "download_model": set(),
    "replace_model": set(),
    "reset_grid": set(),
}


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def test_every_route_asks_for_its_right(start):
    api = start(role="api", **SETTINGS)

    def status(method, path, headers):
        path = path.format(grid="ieee14", incident=1, id="1-0")
        with api.http.stream(method, path, headers=headers) as reply:
            return reply.status_code

    paths = api.http.get("/openapi.json").json()["paths"]
    assert len(paths) > 20
    assert status("GET", "/", {}) == 200
    assert status("GET", "/healthz", {}) == status("GET", "/readyz", {}) == 200
    for path in paths.keys() - {"/healthz", "/readyz"}:
        for method, operation in paths[path].items():
            assert status(method, path, {}) == 401, path
            assert status(method, path, bearer(TOKENS["admin"][:-1])) == 401
            allowed = {"admin", *BEYOND_READ.get(operation["operationId"], {"read"})}
            allowed |= {"operator"} if "read" in allowed else set()
            for right, token in TOKENS.items():
                code = status(method, path, bearer(token))
                assert code not in (401, 403) if right in allowed else code == 403, (path, right)
    assert status("GET", "/v1/grids", {"Authorization": "Bearer é".encode()}) == 401
    assert status("GET", "/v1/grids/unknown", {}) == 401


def test_an_acknowledgement_names_its_token(start, bodies):
    api = start({"headers": bearer(TOKENS["admin"])}, **SETTINGS)
    api.send(bodies[:60])
    api.settle()
    signatures = []
    for right in ("operator", "admin"):
        reply = api.request("POST", "/incidents/1/acknowledge", headers=bearer(TOKENS[right]))
        signatures.append(f"{right}:{hashlib.sha256(TOKENS[right].encode()).hexdigest()[:8]}")
        assert reply.json()["acknowledgement"]["by"] == signatures[-1]
    assert [event["by"] for event in api.all("events")[1:]] == signatures


def test_tokens_from_a_file_can_be_rotated_and_leave_other_rights_shut(start, tmp_path):
    (tmp_path / "tokens").write_text("old-0123456789abcdef\r\nnew-0123456789abcdef\r\n")
    api = start(role="api", read_token_file=tmp_path / "tokens")
    for age in ("old", "new"):
        assert api.request("GET", headers=bearer(f"{age}-0123456789abcdef")).status_code == 200
    assert api.request("POST", "/snapshots").status_code == 401

    (tmp_path / "tokens").write_text("\n")
    with pytest.raises(GridlassoError, match="empty"):
        start(read_token_file=tmp_path / "tokens")


def test_a_foreign_page_can_neither_post_nor_read(start, bodies):
    api = start(role="api")
    for headers in (
        {"Origin": "https://elsewhere.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
        {"Host": "127.0.0.1.rebound.example"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"},
    ):
        posted = api.request("POST", "/snapshots", content=bodies[0], headers=headers)
        read = api.request("GET", "/verdicts", headers=headers)
        assert posted.status_code == read.status_code == 403, headers
    assert api.get()["backlog"] == 0
    own = {"Origin": api.url, "Sec-Fetch-Site": "same-origin"}
    assert api.request("POST", "/snapshots", content=bodies[0], headers=own).status_code == 202


def test_it_refuses_to_listen_beyond_loopback_without_tokens(start):
    with pytest.raises(GridlassoError, match=r"without tokens.*--allow-anonymous"):
        start(host="0.0.0.0")


@pytest.fixture
def certificate(tmp_path):
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key]
    subprocess.run(["openssl", *request.split(), *names], check=True, capture_output=True)
    return cert, key


def test_https(start, certificate):
    cert, key = certificate
    trusting = {"verify": ssl.create_default_context(cafile=cert)}
    api = start(trusting, role="api", tls_cert=cert, tls_key=key)
    assert api.url.startswith("https://") and api.get()["name"] == "ieee14"
    with pytest.raises(GridlassoError, match="certificate"):
        start(tls_cert=key, tls_key=key)


@pytest.mark.skipif(not rig.REDIS, reason="needs redis-server: the embedded one has no TLS")
def test_redis_with_tls_and_a_password(start, certificate, tmp_path, bodies, expected, caplog):
    (cert, key), port, password = certificate, rig.free_port(), "p@ss/word"
    tls = ("--tls-port", port, "--tls-cert-file", cert, "--tls-key-file", key)
    with rig.Redis(tmp_path / "redis", *tls, "--tls-auth-clients", "no", password=password):
        place = f"127.0.0.1:{port}?ssl_ca_certs={cert}"
        with pytest.raises(RedisDenied) as refusal:
            start(redis_url=f"rediss://:guessed@{place}")
        assert "guessed" not in str(refusal.value)

        caplog.set_level("DEBUG", "service")
        api = start(redis_url=f"rediss://:p%40ss%2Fword@{place}")
        api.send(bodies)
        api.settle()
        assert rig.agrees(api.all("verdicts"), expected)
        assert start(redis_url=f"rediss://{place}", redis_password=password).get()["judged"] == 160
        untrusting = start(redis_url=f"rediss://127.0.0.1:{port}", redis_password=password)
        assert untrusting.http.get("/readyz").status_code == 503
        start.stop_all()
    logged = str([vars(record) for record in caplog.records])
    assert "listening" in logged and password not in logged and "p%40ss" not in logged


@pytest.mark.skipif(not rig.REDIS, reason="needs redis-server: the embedded one has no TLS")
@pytest.mark.parametrize("kind", ["cluster", "sentinel"])
def test_cluster_and_sentinel_with_tls_and_passwords(start, certificate, tmp_path, bodies, kind):
    (cert, key), port, other_port = certificate, rig.free_port(), rig.free_port()
    tls = ("--tls-cert-file", cert, "--tls-key-file", key, "--tls-ca-cert-file", cert)
    tls += ("--tls-replication", "yes", "--tls-cluster", "yes")
    query = f"ssl_ca_certs={cert}&ssl_certfile={cert}&ssl_keyfile={key}"
    clustered = ("--cluster-enabled", "yes", "--cluster-port", other_port)
    options = (*tls, "--tls-port", port, *(clustered if kind == "cluster" else ()))
    with rig.Redis(tmp_path / "redis", *options, password="one") as server, ExitStack() as stack:
        if kind == "cluster":
            server.client.config_set("cluster-announce-ip", "127.0.0.1")
            server.client.execute_command("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
            url = f"rediss://:one@127.0.0.1:{port}?{query}"
        else:
            config = f"sentinel monitor main 127.0.0.1 {port} 1\nsentinel auth-pass main one\n"
            options = ("--sentinel", *tls, "--tls-port", other_port)
            stack.enter_context(rig.Redis(tmp_path / "s", *options, config=config, password="two"))
            url = f"rediss+sentinel://:one@127.0.0.1:{other_port}/main/2"
            url += f"?{query}&sentinel_password=two"
        api = start(redis_url=url)
        api.send(bodies[:20])
        assert api.settle()["judged"] == 20
        start.stop_all()
