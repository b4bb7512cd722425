"""Keeps a station connected and interrogated, for as long as the collector runs."""

import asyncio
import logging
from typing import NoReturn

from .feed import Feed
from .outbox import Outbox
from .station import Address, Link, Reading, Station, StationError

log = logging.getLogger(__name__)

HEARTBEAT_S = 0.5
_FIRST_RETRY_S = 0.25
_LONGEST_RETRY_S = 5.0


async def list_points(station: Station) -> list[Reading]:
    """The latest reading at each address, after one interrogation."""
    latest: dict[Address, Reading] = {}
    async with station.connect(lambda reading: latest.update({reading.address: reading})) as link:
        await link.interrogate()
    return list(latest.values())


class Collector:
    def __init__(self, station: Station, feed: Feed, outbox: Outbox) -> None:
        self._station = station
        self._feed = feed
        self._outbox = outbox
        self._trouble: str | None = None
        self._is_reading = False  # connected, and interrogated since

    async def run(self) -> None:
        """Until it is cancelled, or the service refuses for good. Its points are then bad."""
        with self._outbox.sending():
            tasks = [asyncio.create_task(job) for job in (self._stay_connected(), self._beat())]
            try:
                await asyncio.gather(*tasks)
            finally:
                # Repeated, because `wait_for` in Python 3.11 can swallow a cancellation.
                while [task for task in tasks if task.cancel()]:
                    await asyncio.wait(tasks, timeout=0.2)
                self._feed.lost()

    async def _beat(self) -> NoReturn:
        while True:
            self._outbox.check()
            if self._is_reading:
                self._outbox.heartbeat()
            await asyncio.sleep(HEARTBEAT_S)

    async def _stay_connected(self) -> NoReturn:
        wait_s = _FIRST_RETRY_S
        while True:
            try:
                async with self._station.connect(self._feed.take) as link:
                    await self._read(link)
            except StationError as error:
                wait_s = _FIRST_RETRY_S if self._is_reading else min(2 * wait_s, _LONGEST_RETRY_S)
                self._is_reading = False
                self._feed.lost()
                if str(error) != self._trouble:
                    self._trouble = str(error)
                    log.warning("the station is lost; trying again", extra={"reason": str(error)})
            await asyncio.sleep(wait_s)

    async def _read(self, link: Link) -> NoReturn:
        self._feed.connected()
        while True:
            if self._outbox.has_resumed() or self._feed.needs_interrogation():
                self._feed.begin_interrogation()
                await link.interrogate()
                self._feed.end_interrogation()
                if not self._is_reading:
                    log.info("reading the station")
                self._is_reading = True
                self._trouble = None
            await link.listen()
