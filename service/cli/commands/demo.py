"""`gridlasso demo`: the real service on a simulated IEEE 14-bus grid."""

import os
import signal
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from detector_core.errors import GridlassoError

from ..terminal import progress, say

if TYPE_CHECKING:
    from detector_core import Detector

_PATIENCE_S = 30
_OPENING_SNAPSHOTS = 90  # so that the console's charts do not begin empty


def command(
    serve: Annotated[
        bool, typer.Option("--serve", help="Keep running, with a live feed and the console.")
    ] = False,
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="On 127.0.0.1. 0 picks a free one.")
    ] = 0,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Seed of loads and noise.")] = 0,
    save_model: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write a model for plain `simulate` output."),
    ] = None,
) -> None:
    """Attack a simulated grid, and see the service find it.

    Exits with 1 if it does not. Ignores GRIDLASSO_* variables, and keeps no data.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    say("Learning IEEE 14 from a day of simulated control-room data.")
    say("The first run also compiles kernels, which takes up to a minute.")
    from ...demo.stage import control_room_detector, demo_detector
    from ...logs import configure_logging

    configure_logging("error")
    if save_model:
        demo_detector(progress).save(save_model)
    detector = control_room_detector(seed, progress)
    (_serve if serve else _tour)(detector, port, seed)


def _catch_signals() -> list[int]:
    """From now on a signal only joins the list, so that the server and its folder are removed."""
    received: list[int] = []

    def note(number: int, _: object) -> None:
        received.append(number)
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a second Ctrl-C does not wait

    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), note)
    return received


def _tour(detector: "Detector", port: int, seed: int) -> None:
    from ...client import Client
    from ...demo import tour
    from ...demo.stage import CONTROL_ROOM, temporary_service

    scans = tour.simulate(detector, tour.ATTACK, seed, CONTROL_ROOM)
    _catch_signals()
    with temporary_service(detector, port) as url:
        say(f"Streaming {len(detector.meters)} meters through the service at {url}.\n")
        client = Client(url, None, None, _PATIENCE_S, say)
        outcome = tour.stream(client, detector, tour.ATTACK, scans)
    print(*outcome.lines(), sep="\n", flush=True)
    if not outcome.found:
        raise GridlassoError("the service did not report the attack as it was injected")
    say("\nTo try attacks yourself in the console, run: gridlasso demo --serve")


def _serve(detector: "Detector", port: int, seed: int) -> None:
    from ... import push
    from ...client import Client
    from ...demo.controls import controls
    from ...demo.feed import Feed
    from ...demo.stage import CONTROL_ROOM, SCAN_S, temporary_service

    feed = Feed(detector, seed, CONTROL_ROOM)
    opening = feed.take(_OPENING_SNAPSHOTS)
    received = _catch_signals()
    with temporary_service(detector, port, [controls(feed)]) as url:
        client = Client(url, None, None, _PATIENCE_S, say)
        path = push.grid_path(client, detector.name)
        push.send(client, path, opening)
        print(f"The console is at {url}/", flush=True)
        say("Start an attack or break a meter there. Ctrl-C stops the demo.")
        while not received:
            time.sleep(SCAN_S - time.monotonic() % SCAN_S)
            if batch := feed.take():
                push.send(client, path, batch)
