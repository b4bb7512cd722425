"""One way to reach a single server, a Sentinel group or a Cluster, chosen by the URL."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import unquote, urlsplit

import redis
from redis.backoff import NoBackoff
from redis.cluster import ClusterNode, RedisCluster
from redis.connection import parse_url
from redis.exceptions import AuthenticationError, NoScriptError, RedisClusterException
from redis.retry import Retry
from redis.sentinel import Sentinel

from detector_core.errors import GridlassoError, InputError

_SCHEMES = ("redis", "rediss", "redis+sentinel", "rediss+sentinel", "unix")
_REPLICA_WAIT_MS = 2000  # must stay below the socket timeout


class RedisUnavailable(GridlassoError):
    """Redis did not confirm the request. It may or may not have carried it out."""


class RedisDenied(RedisUnavailable):
    """Redis refused the user name or password."""


class Connection:
    """Thread-safe. It connects on first use, and again after any failure."""

    def __init__(self, url: str, password: str | None = None) -> None:
        self._client: Any = None
        try:
            self._parse(url)
        except (ValueError, TypeError):
            # The URL may hold a password, so neither it nor the parser's message is shown.
            forms = "redis://HOST:PORT, rediss://..., unix:///PATH or redis+sentinel://HOSTS/NAME"
            reason = f"expected {forms}, with known options and a percent-encoded password"
            raise InputError(reason, field="--redis-url") from None
        if password:
            self._options["password"] = password

    def _parse(self, url: str) -> None:
        scheme, _, rest = url.partition("://")
        if scheme not in _SCHEMES:
            raise ValueError(scheme)
        place, _, query = rest.partition("?")
        authority, _, path = place.partition("/")
        login, _, hosts = authority.rpartition("@")
        self.address = f"{scheme}://{hosts}/{path}".rstrip("/")  # safe to log
        self._group = None
        if scheme.endswith("+sentinel"):
            group, _, path = path.partition("/")
            self._group = unquote(group)
        if self._group == "" or (scheme != "unix" and path and not path.isdigit()):
            raise ValueError(path)
        plain = "unix" if scheme == "unix" else "redis"
        options = parse_url(f"{plain}://{login}@/{path}?{query}")
        options.pop("connection_class", None)
        self._sentinel_password = options.pop("sentinel_password", None)
        self._seeds: list[dict[str, Any]] = []
        if scheme == "unix":
            self._seeds.append({"unix_socket_path": options.pop("path", "")})
        else:
            for host in (urlsplit(f"//{part}") for part in hosts.split(",")):
                if not host.hostname:
                    raise ValueError(hosts)
                default_port = 26379 if self._group else 6379
                self._seeds.append({"host": host.hostname, "port": host.port or default_port})
        self._options: dict[str, Any] = {
            "socket_timeout": 5,
            "socket_connect_timeout": 2,
            **options,
            "ssl": scheme.startswith("rediss"),
            # Replies are read in one shape and as bytes, whatever the URL asks for.
            "protocol": 2,
            "decode_responses": False,
            # Callers retry, since only they know what is safe to repeat.
            "retry": Retry(NoBackoff(), 0),
        }
        redis.Redis(**self._seeds[0], **self._options)  # checks the options without connecting

    def _connect(self) -> Any:
        if self._group:
            return self._sentinel().master_for(self._group)
        for seed in self._seeds:
            client = redis.Redis(**seed, **self._options)
            try:
                # Only a Cluster node knows this. INFO would tell too, but ACLs often forbid it.
                client.execute_command("CLUSTER", "SLOTS")
            except redis.ResponseError:
                return client
            except (redis.ConnectionError, redis.TimeoutError):
                if seed is self._seeds[-1]:
                    raise
                continue
            client.close()
            break
        options = {name: value for name, value in self._options.items() if name != "db"}
        nodes = [ClusterNode(seed["host"], seed["port"]) for seed in self._seeds]
        return RedisCluster(startup_nodes=nodes, require_full_coverage=False, **options)

    def _sentinel(self) -> Any:
        own = {k: v for k, v in self._options.items() if k not in ("username", "password", "db")}
        sentinels = [(seed["host"], seed["port"]) for seed in self._seeds]
        own["password"] = self._sentinel_password
        return Sentinel(sentinels, sentinel_kwargs=own, **self._options)

    @contextmanager
    def client(self) -> Iterator[Any]:
        """The redis-py client. Any of its failures leaves the block as RedisUnavailable."""
        try:
            client = self._client = self._client or self._connect()
            yield client
        except (redis.RedisError, RedisClusterException, OSError) as error:
            self._client = None
            reason = str(error)[:300]
            for secret in filter(None, (self._options.get("password"), self._sentinel_password)):
                reason = reason.replace(secret, "***")
            if "compiling script" in reason:
                reason = "it is too old; gridlasso needs Redis 7 or Valkey"
            kind = RedisDenied if isinstance(error, AuthenticationError) else RedisUnavailable
            raise kind(f"Redis at {self.address}: {reason}") from None

    def run(self, script: bytes, keys: Sequence[str], arguments: Sequence[Any]) -> Any:
        digest = hashlib.sha1(script, usedforsecurity=False).hexdigest()
        with self.client() as client:
            try:
                return client.evalsha(digest, len(keys), *keys, *arguments)
            except NoScriptError:
                return client.eval(script, len(keys), *keys, *arguments)

    def run_replicated(
        self, script: bytes, keys: Sequence[str], arguments: Sequence[Any], replicas: int
    ) -> Any:
        """Like `run`, but fails unless that many replicas have received the script's writes."""
        with self.client() as client:
            # WAIT covers the writes of its own connection, which the pipeline ensures.
            pipeline = _primary(client, keys[0]).pipeline(transaction=False)
            pipeline.eval(script, len(keys), *keys, *arguments)
            reply, reached = pipeline.wait(replicas, _REPLICA_WAIT_MS).execute()
        if reached < replicas:
            raise RedisUnavailable(f"only {reached} of {replicas} Redis replicas confirmed")
        return reply

    def unsafe_settings(self, key: str) -> dict[str, str]:
        """The settings that can lose accepted snapshots, on the server that holds `key`."""
        with self.client() as client:
            server = _primary(client, key)
            about = {}
            fsync = None
            with suppress(redis.ResponseError):  # hosted servers and ACLs often forbid these
                about = server.info()
                fsync = server.config_get("appendfsync").get("appendfsync")
        found = {}
        if (policy := about.get("maxmemory_policy", "noeviction")) != "noeviction":
            found["maxmemory-policy"] = f"{policy} may evict whole streams; set noeviction"
        if not about.get("aof_enabled", 1):
            found["appendonly"] = "a restart loses what came after the last dump; set yes"
        elif fsync == "no":
            found["appendfsync"] = "a machine crash can lose half a minute; set everysec or always"
        return found

    def close(self) -> None:
        client = self._client
        self._client = None
        if client is not None:
            client.close()


def _primary(client: Any, key: str) -> Any:
    if isinstance(client, RedisCluster):
        node: Any = client.get_node_from_key(key)
        return client.get_redis_connection(node)
    return client
