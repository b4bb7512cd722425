"""`gridlasso serve`: the HTTP API and the stream workers."""

import os
import signal
import sys
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from detector_core.errors import GridlassoError, InputError


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def command(
    more_models: Annotated[
        list[Path] | None, typer.Argument(metavar="MODEL", help="The same as --model.")
    ] = None,
    model: Annotated[
        list[Path] | None, _option("FILE...", "Model files from `calibrate`, one for each grid.")
    ] = None,
    host: Annotated[str | None, _option("ADDRESS", "[default: 127.0.0.1]")] = None,
    port: Annotated[int | None, _option("N", "0 picks a free one. [default: 8000]")] = None,
    redis_url: Annotated[
        str | None, _option("URL", "A Redis or Valkey server, Sentinel group or Cluster.")
    ] = None,
    data_dir: Annotated[
        Path | None,
        _option("DIR", "Where the embedded server keeps its data. [default: gridlasso-data]"),
    ] = None,
    role: Annotated[
        str | None, _option("all|api|worker", "What this process does. [default: all]")
    ] = None,
    tls_cert: Annotated[Path | None, _option("FILE", "Serve HTTPS with this PEM chain.")] = None,
    tls_key: Annotated[Path | None, _option("FILE", "Its private key.")] = None,
    ingest_token_file: Annotated[Path | None, _option("FILE", "Tokens that may send.")] = None,
    read_token_file: Annotated[Path | None, _option("FILE", "Tokens that may read.")] = None,
    operator_token_file: Annotated[
        Path | None, _option("FILE", "Tokens that may read and acknowledge.")
    ] = None,
    admin_token_file: Annotated[Path | None, _option("FILE", "Tokens that may do all.")] = None,
    allow_anonymous: Annotated[
        bool, typer.Option("--allow-anonymous", help="Listen beyond loopback with no tokens.")
    ] = False,
    max_backlog: Annotated[
        int | None, _option("N", "Waiting snapshots at which senders get 429. [default: 50000]")
    ] = None,
    log_level: Annotated[str | None, _option("debug|info|warning|error", "[default: info]")] = None,
) -> None:
    """Watch grids as a service, until Ctrl-C or SIGTERM.

    Each option is also a variable, such as GRIDLASSO_REDIS_URL. Tokens can be given directly in
    GRIDLASSO_INGEST_TOKEN, GRIDLASSO_READ_TOKEN, GRIDLASSO_OPERATOR_TOKEN and
    GRIDLASSO_ADMIN_TOKEN. For further variables, see docs/settings.md.
    """
    given = dict(locals())
    given["model"] = [*(model or ()), *(given.pop("more_models") or ())] or None
    given["allow_anonymous"] = allow_anonymous or None
    if redis_url and data_dir:
        raise InputError("give --redis-url or --data-dir, not both")
    _serve(given)


def _serve(given: dict[str, Any]) -> None:
    # Each grid has one worker thread, and BLAS's own threads would only spin against it.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A request takes the interpreter from a busy worker many times, and waits this long each time.
    sys.setswitchinterval(0.0005)
    from ...logs import configure_logging
    from ...server import running
    from ...settings import load_settings

    if given["data_dir"]:
        os.environ.pop("GRIDLASSO_REDIS_URL", None)  # the command line wins
    settings = load_settings(**given)
    configure_logging(settings.log_level)
    received: list[int] = []

    def stop(number: int, _: object) -> None:
        received.append(number)
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a second Ctrl-C does not wait

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    with running(settings) as service:
        while not received:
            if failure := service.runtime.failure:
                raise GridlassoError(failure)
            time.sleep(0.05)
