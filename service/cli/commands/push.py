"""`gridlasso push`: replay a file of snapshots into a running service."""

import os
from http import HTTPStatus
from pathlib import Path
from typing import Annotated

import typer

from detector_core.errors import GridlassoError, InputError

from ..inputs import Reader, SnapshotFile, with_reader
from ..terminal import say

_PATIENCE_S = 60


@with_reader
def command(
    file: SnapshotFile,
    url: Annotated[
        str, typer.Option("--url", envvar="GRIDLASSO_URL", metavar="URL", help="The service.")
    ] = "http://127.0.0.1:8000",
    grid: Annotated[
        str | None, typer.Option(metavar="NAME", help="Needed if the service has several.")
    ] = None,
    rate: Annotated[
        float | None,
        typer.Option(metavar="N", help="Snapshots a second. [default: as fast as they are taken]"),
    ] = None,
    reset: Annotated[
        bool,
        typer.Option("--reset", help="First forget the grid's evidence and clear its incidents."),
    ] = False,
    wait: Annotated[bool, typer.Option(help="Wait for the verdicts, and sum them up.")] = True,
    token_file: Annotated[
        Path | None,
        typer.Option(
            envvar="GRIDLASSO_TOKEN_FILE", metavar="FILE", help="Or set GRIDLASSO_TOKEN itself."
        ),
    ] = None,
    ca_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Certificates to trust for https.")
    ] = None,
    patience: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="How long to bear a busy or absent service. [default: 60; 15 at the start]",
        ),
    ] = None,
    *,
    reader: Reader,
) -> None:
    """Send a file's snapshots to a running service, and say what became of them."""
    from ... import push
    from ...client import Client, Refused
    from ...settings import read_secret

    if rate is not None and not rate > 0:
        raise InputError(f"expected a number above 0, got {rate:g}", field="--rate")
    token = read_secret(token_file) if token_file else _token_in_environment()
    if patience is None:
        client = Client(url, token, ca_file, _PATIENCE_S, say)
    else:
        client = Client(url, token, ca_file, patience, say, first_contact_s=patience)
    path = push.grid_path(client, grid)
    meters = push.remote_meters(client, path)
    scan_s = push.remote_scan_s(client, path)
    outcomes = None
    try:
        outcomes = push.Outcomes(client, path, fresh=reset) if wait else None
    except Refused as error:
        if error.code != HTTPStatus.FORBIDDEN:
            raise
        say("This token may not read verdicts, so they are not shown.")

    sent = 0
    try:
        snapshots = reader.snapshots(file, meters, scan_s=scan_s, label="Sending")
        for batch in push.batches(snapshots, meters, rate):
            if reset and not sent:  # only now that the file has proved readable
                client.request("POST", f"{path}/reset")
            ids = push.send(client, path, batch)
            sent += len(ids)
            if outcomes:
                outcomes.waiting.update(ids)
                outcomes.collect()
    except GridlassoError as error:
        if not sent:
            raise
        raise GridlassoError(f"{error} (the first {sent} were stored; resending is safe)") from None
    print(f"Sent {sent} snapshot{'s' * (sent != 1)} to grid {path.rpartition('/')[2]}.")
    if outcomes:
        outcomes.finish()
        for line in outcomes.lines():
            print(line)


def _token_in_environment() -> str | None:
    return os.environ.get("GRIDLASSO_TOKEN") or os.environ.get("GRIDLASSO_INGEST_TOKEN")
