"""The service's options. Each is also an environment variable: `port` is GRIDLASSO_PORT."""

import ipaddress
import os
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from detector_core.errors import InputError

Right = Literal["ingest", "read", "operator", "admin"]
RIGHTS: tuple[Right, ...] = ("ingest", "read", "operator", "admin")


class Settings(BaseSettings):
    """docs/settings.md explains each one."""

    model_config = SettingsConfigDict(env_prefix="GRIDLASSO_", env_ignore_empty=True, frozen=True)

    model: Annotated[tuple[Path, ...], NoDecode] = ()
    role: Literal["all", "api", "worker"] = "all"
    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    runbook_url: str = "runbooks"

    data_dir: Path = Path("gridlasso-data")
    redis_url: SecretStr | None = None
    redis_password: SecretStr | None = None
    redis_password_file: Path | None = None
    min_replicas: int = Field(0, ge=0)

    ingest_token: SecretStr | None = None
    read_token: SecretStr | None = None
    operator_token: SecretStr | None = None
    admin_token: SecretStr | None = None
    ingest_token_file: Path | None = None
    read_token_file: Path | None = None
    operator_token_file: Path | None = None
    admin_token_file: Path | None = None
    allow_anonymous: bool = False
    tls_cert: Path | None = None
    tls_key: Path | None = None

    max_body_mb: float = Field(32, gt=0)
    max_model_mb: float = Field(512, gt=0)
    max_batch: int = Field(10_000, ge=1)
    max_connections: int = Field(500, ge=4)
    request_timeout_s: float = Field(30, gt=0)
    max_backlog: int = Field(50_000, ge=1)
    retain: int = Field(100_000, ge=100)
    memory_mb: float = Field(1024, ge=1)

    scan_s: float = Field(10, gt=0, allow_inf_nan=False)
    source_wait_s: float | None = Field(None, ge=0, allow_inf_nan=False)
    source_silent_after_s: float | None = Field(None, gt=0, allow_inf_nan=False)
    source_skew_s: float | None = Field(None, gt=0, allow_inf_nan=False)

    clear_after: int = Field(15, ge=1)
    frozen_limit_mw: float = Field(5, ge=0)
    max_skew_s: float = Field(60, ge=0)
    silent_after_s: float | None = Field(None, gt=0)
    claim_after_s: float = Field(5, gt=0)
    drain_s: float = Field(10, ge=0)

    @field_validator("model", mode="before")
    @classmethod
    def _split_paths(cls, value: Any) -> Any:
        return value.split(os.pathsep) if isinstance(value, str) else value

    @field_validator("port", mode="before")
    @classmethod
    def _ignore_service_link(cls, value: Any) -> Any:
        # Kubernetes sets GRIDLASSO_PORT=tcp://... in every pod beside a Service named gridlasso.
        return 8000 if isinstance(value, str) and value.startswith("tcp://") else value

    @field_validator("runbook_url")
    @classmethod
    def _only_web_links(cls, value: str) -> str:
        if urlsplit(value).scheme not in ("", "http", "https"):
            raise ValueError("expected an http or https address, or a relative one")
        return value

    def secret(self, name: str) -> str | None:
        """The setting `name`, or else the content of the file in `name`_file."""
        given = getattr(self, name)
        path = getattr(self, f"{name}_file")
        if given is not None and path is not None:
            raise InputError(f"give either {_variable(name)} or {_variable(name)}_FILE, not both")
        if path is not None:
            return read_secret(path)
        return given.get_secret_value() if given else None

    def tokens(self) -> dict[Right, list[str]]:
        """The tokens of each right. Several, set apart by spaces or lines, allow rotation."""
        return {right: (self.secret(f"{right}_token") or "").split() for right in RIGHTS}


def load_settings(**given: Any) -> Settings:
    """Settings from the environment, overridden by those of `given` that are not None."""
    try:
        return Settings(**{name: value for name, value in given.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0])
        where = _variable(name) if given.get(name) is None else "--" + name.replace("_", "-")
        raise InputError(first["msg"], field=where) from None


def read_secret(path: Path) -> str:
    try:
        secret = path.read_text(encoding="utf-8-sig").strip()
    except UnicodeDecodeError:
        raise InputError("expected UTF-8 text", file=str(path)) from None
    if not secret:
        raise InputError("the file is empty", file=str(path))
    return secret


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _variable(name: str) -> str:
    return f"GRIDLASSO_{name.upper()}"
