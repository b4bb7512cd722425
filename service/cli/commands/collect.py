"""`gridlasso collect`: read a station by IEC 104 or DNP3, and send its points to the service."""

import os
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from zoneinfo import ZoneInfo

import typer

from detector_core.errors import GridlassoError, InputError
from detector_core.formats.options import ReadOptions

from ..inputs import parse_duration

if TYPE_CHECKING:
    from ...collect.collector import Collector
    from ...collect.station import Station


class Protocol(StrEnum):
    iec104 = "iec104"
    dnp3 = "dnp3"


class TimeTags(StrEnum):
    check = "check"
    keep = "keep"
    ignore = "ignore"


_PORTS = {Protocol.iec104: 2404, Protocol.dnp3: 20000}
_HIGHEST_LINK_ADDRESS = 65519  # those above are reserved


def _option(metavar: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, **more)


def command(
    protocol: Annotated[Protocol, typer.Argument(help="What the station speaks.")],
    host: Annotated[str, _option("ADDRESS", "The station.")],
    port: Annotated[
        int | None, _option("N", "[default: 2404, or 20000 for dnp3]", min=1, max=65535)
    ] = None,
    listing: Annotated[
        bool, typer.Option("--list", help="Print the station's points as a map to fill in.")
    ] = False,
    points: Annotated[
        Path | None, _option("MAP", "address,id,scale,offset, and common_address or type.")
    ] = None,
    url: Annotated[
        str, _option("URL", "The service.", "--url", envvar="GRIDLASSO_URL")
    ] = "http://127.0.0.1:8000",
    grid: Annotated[str | None, _option("NAME", "Needed if the service has several.")] = None,
    source: Annotated[
        str | None, _option("NAME", "This feed's name. [default: PROTOCOL-HOST-PORT]")
    ] = None,
    token_file: Annotated[
        Path | None, _option("FILE", "Or set GRIDLASSO_TOKEN.", envvar="GRIDLASSO_TOKEN_FILE")
    ] = None,
    ca_file: Annotated[Path | None, _option("FILE", "Certificates to trust for https.")] = None,
    common_address: Annotated[
        int | None,
        _option("N", "iec104: if the map has none. [default: 1; all for --list]", min=1, max=65534),
    ] = None,
    timezone: Annotated[str, _option("ZONE", "iec104: zone of the time tags.")] = "UTC",
    outstation: Annotated[
        int, _option("N", "dnp3: the station's link address.", min=0, max=_HIGHEST_LINK_ADDRESS)
    ] = 10,
    master: Annotated[
        int, _option("N", "dnp3: the collector's link address.", min=0, max=_HIGHEST_LINK_ADDRESS)
    ] = 1,
    poll: Annotated[str, _option("TIME", "dnp3: how often to read changes.")] = "1s",
    interrogate: Annotated[str, _option("TIME", "How often to send every value afresh.")] = "5min",
    timeout: Annotated[str, _option("TIME", "Silence after which the station is lost.")] = "10s",
    time_tags: Annotated[
        TimeTags, _option("check|keep|ignore", "check uses only those within --max-skew.")
    ] = TimeTags.check,
    max_skew: Annotated[str, _option("TIME", "How far a tag may be from its arrival.")] = "2s",
    buffer: Annotated[
        int, _option("N", "Points to keep while the service is away.", min=1)
    ] = 500_000,
    encoding: Annotated[str | None, _option("NAME", "The map's code page, if not Unicode.")] = None,
    decimal: Annotated[str | None, _option("point|comma", "The map's decimal mark.")] = None,
    sheet: Annotated[str | None, _option("NAME", "The map's sheet in a workbook.")] = None,
) -> None:
    """Read a station by IEC 60870-5-104 or DNP3, and send its points to a running service.

    It only reads, and can send no control command. It runs until Ctrl-C or SIGTERM.
    """
    from ...client import Client
    from ...collect.address_map import DNP3_TYPES, GLOBAL_COMMON_ADDRESS, read_address_map
    from ...collect.collector import Collector
    from ...collect.feed import Feed
    from ...collect.outbox import Outbox
    from ...logs import configure_logging

    if listing == (points is not None):
        raise InputError("give either --points MAP, or --list to start a map")
    if not host.strip():
        raise InputError("expected the station's name or address", field="--host")
    options = ReadOptions(encoding=encoding, decimal=decimal, sheet=sheet, timezone=timezone)
    poll_s = _seconds(poll, "--poll")
    timeout_s = _seconds(timeout, "--timeout")
    port = port or _PORTS[protocol]

    def station(sections: Collection[Any]) -> "Station":
        with _extra(protocol):
            if protocol == Protocol.iec104:
                from ...collect.iec104 import Iec104Station

                return Iec104Station(host, port, sorted(sections), ZoneInfo(timezone), timeout_s)
            from ...collect.dnp3 import Dnp3Station

            return Dnp3Station(host, port, outstation, master, sorted(sections), poll_s, timeout_s)

    configure_logging("info")
    if points is None:
        everything = [common_address or GLOBAL_COMMON_ADDRESS]
        _list(
            station(DNP3_TYPES if protocol == Protocol.dnp3 else everything), protocol, host, port
        )
        return
    meters = read_address_map(points, protocol, common_address or 1, options)
    client = Client(url, _token(token_file), ca_file, patience_s=0, note=lambda _: None)
    outbox = Outbox(client, grid, source or f"{protocol}-{host[:50]}-{port}", buffer)
    # A DNP3 event waits in the outstation until the next poll.
    max_skew_s = _seconds(max_skew, "--max-skew") + (poll_s if protocol == Protocol.dnp3 else 0)
    interrogate_s = _seconds(interrogate, "--interrogate")
    feed = Feed(meters, outbox.put, interrogate_s, time_tags.value, max_skew_s)
    _run(Collector(station({address.section for address in meters}), feed, outbox))


def _seconds(text: str, option: str) -> float:
    if (seconds := parse_duration(text, option)) <= 0:
        raise InputError("expected a time above 0", field=option)
    return seconds


def _token(file: Path | None) -> str | None:
    from ...settings import read_secret

    if file:
        return read_secret(file)
    return os.environ.get("GRIDLASSO_TOKEN") or os.environ.get("GRIDLASSO_INGEST_TOKEN")


@contextmanager
def _extra(protocol: str) -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError:
        reason = f"{protocol} needs an extra: pip install 'gridlasso[{protocol}]'"
        raise GridlassoError(reason) from None


def _list(station: "Station", protocol: str, host: str, port: int) -> None:
    import asyncio

    from ...collect.address_map import write_listing
    from ...collect.collector import list_points
    from ...collect.station import StationError

    try:
        readings = asyncio.run(list_points(station))
    except StationError as error:
        raise StationError(f"{host} port {port}: {error}") from None
    if not readings:
        raise StationError(f"{host} port {port}: the station reports no measurement or status")
    write_listing(sys.stdout, protocol, readings)


def _run(collector: "Collector") -> None:
    import asyncio
    import signal

    async def run() -> None:
        task = asyncio.create_task(collector.run())
        loop = asyncio.get_running_loop()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(task.cancel))
        with suppress(asyncio.CancelledError):
            await task

    asyncio.run(run())
