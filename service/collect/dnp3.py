"""DNP3 over TCP as a master that only ever sends READ and CONFIRM.

Each poll reads the events, for their time tags, and then the present values. So a point that makes
no events, an overflowed event buffer and a restart all cost no more than one poll.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Collection, Iterable
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

from dnp3.application.builder import build_read_request
from dnp3.application.fragment import MAX_FRAGMENT_SIZE, ObjectBlock, RequestFragment
from dnp3.application.parser import ParseError, parse_response
from dnp3.application.qualifiers import ObjectHeader, PrefixCode, RangeCode
from dnp3.core.enums import FunctionCode
from dnp3.core.flags import IIN, AnalogQuality, BinaryQuality, DoubleBitState
from dnp3.master.config import MasterConfig
from dnp3.master.double_bit import DoubleBitValue
from dnp3.master.handler import AnalogValue, BinaryValue, DefaultSOEHandler, ResponseInfo
from dnp3.master.master import Master
from dnp3.master.tcp_runner import MasterRunnerError, MasterTcpRunner, ResponseTimeoutError
from dnp3.transport_io.channel import ChannelError

from .address_map import DNP3_TYPES
from .station import (
    GOOD,
    Address,
    ControlRefusedError,
    Deliver,
    Reading,
    StationError,
)

log = logging.getLogger(__name__)
# It warns of a cut response at every poll. The link does so once.
logging.getLogger("dnp3.master.master").setLevel(logging.ERROR)


class Variation(NamedTuple):
    group: int
    variation: int  # 0 leaves the choice to the outstation


_CLASS_0 = Variation(60, 1)
_EVENT_CLASSES = (Variation(60, 2), Variation(60, 3), Variation(60, 4))
# By preference. An outstation's default is mostly an integer, which turns 123.25 into 123.
_STATIC = {
    "analog": (Variation(30, 5), Variation(30, 6), Variation(30, 0)),
    "binary": (Variation(1, 2), Variation(1, 0)),
    "double_bit": (Variation(3, 2), Variation(3, 0)),
}
_FLOAT_EVENTS = {Variation(30, 5): Variation(32, 7), Variation(30, 6): Variation(32, 8)}
_INTEGER_ANALOGS = {Variation(group, number) for group in (30, 32) for number in (1, 2, 3, 4)}
_REFUSED = IIN.NO_FUNC_CODE_SUPPORT | IIN.OBJECT_UNKNOWN | IIN.PARAMETER_ERROR
_SWITCH_STATES = {DoubleBitState.OFF: 0.0, DoubleBitState.ON: 1.0}


@dataclass(frozen=True)
class Dnp3Station:
    host: str
    port: int
    outstation: int = 10
    master: int = 1
    types: Collection[str] = DNP3_TYPES
    poll_s: float = 1.0
    timeout_s: float = 15.0

    @asynccontextmanager
    async def connect(self, deliver: Deliver) -> AsyncIterator["Dnp3Link"]:
        config = MasterConfig(self.master, self.outstation, max_fragment_size=MAX_FRAGMENT_SIZE)
        master = _Master(config, deliver)
        runner = ReadOnlyRunner(master, self.host, self.port, self.timeout_s)
        try:
            async with runner:
                yield Dnp3Link(self, runner, master)
        except ResponseTimeoutError:
            raise StationError(
                f"outstation {self.outstation} gave master {self.master} no answer in "
                f"{self.timeout_s:g} s; see --outstation and --master"
            ) from None
        except (MasterRunnerError, ChannelError) as error:
            raise StationError(str(error)) from None


class ReadOnlyRunner(MasterTcpRunner):
    async def send(self, request: RequestFragment, *, deadline: float | None = None) -> None:
        """The one way by which a request leaves, the library's own included."""
        function = request.header.function
        if function not in (FunctionCode.READ, FunctionCode.CONFIRM):
            raise ControlRefusedError(f"refused to send {function.name} to the outstation")
        await super().send(request, deadline=deadline)


class _Master(Master):
    def __init__(self, config: MasterConfig, deliver: Deliver) -> None:
        super().__init__(config, _Handler(deliver))
        self.floats_only = True
        self.groups_seen: set[int] = set()

    def process_response(self, data: bytes) -> ResponseInfo | None:
        """Leaves out an outstation's rounded copies of values that it also gives as floats."""
        try:
            response = parse_response(data)
        except ParseError:
            return None
        self.groups_seen.update(block.header.group for block in response.objects)
        kept = [
            block
            for block in response.objects
            if not self.floats_only
            or Variation(block.header.group, block.header.variation) not in _INTEGER_ANALOGS
        ]
        info = super().process_response(replace(response, objects=kept).to_bytes())
        return info and replace(info, truncation=response.truncation)


class Dnp3Link:
    def __init__(self, station: Dnp3Station, runner: ReadOnlyRunner, master: _Master) -> None:
        self._station = station
        self._runner = runner
        self._master = master
        self._static: list[Variation] = []
        self._events: list[Variation] = []
        self._next_poll = 0.0
        self._cut_at: set[str] = set()

    async def interrogate(self) -> None:
        await self._choose_variations()
        await self._poll()

    async def listen(self) -> None:
        wait_s = self._next_poll - asyncio.get_running_loop().time()
        if wait_s > 0:
            await self._runner.listen_unsolicited(timeout=min(wait_s, 1.0))
        else:
            await self._poll()

    async def _poll(self) -> None:
        # A poll that overruns is followed by a pause, so as not to occupy the outstation.
        now = asyncio.get_running_loop().time
        started = now()
        await self._read(self._events)
        await self._read(self._static)
        self._next_poll = max(started + self._station.poll_s, now() + self._station.poll_s / 2)

    async def _choose_variations(self) -> None:
        """Names each type, since the parser stops at the first unknown object in class 0."""
        offered = [await self._best_offered(_STATIC[name]) for name in self._station.types]
        self._static = [variation for variation in offered if variation]
        float_events = [_FLOAT_EVENTS[each] for each in self._static if each in _FLOAT_EVENTS]
        self._master.floats_only = bool(float_events)
        self._events = [each for each in float_events if await self._read([each])]
        self._events += _EVENT_CLASSES
        if not self._static:  # the simplest outstations can only be read by class
            self._static = [_CLASS_0]
            if not await self._read(self._static):
                raise StationError("the outstation refuses to be read")

    async def _best_offered(self, variations: Iterable[Variation]) -> Variation | None:
        for variation in variations:
            self._master.groups_seen.clear()
            if await self._read([variation]) and variation.group in self._master.groups_seen:
                return variation
        return None

    async def _read(self, variations: Iterable[Variation]) -> bool:
        """Whether the outstation understood."""
        blocks = tuple(
            ObjectBlock(ObjectHeader.build(*each, PrefixCode.NONE, RangeCode.ALL_OBJECTS))
            for each in variations
        )
        request = build_read_request(blocks, self._master.next_request_sequence())
        fragments = await self._runner.request(request)
        for cut in (fragment.truncation for fragment in fragments if fragment.truncation):
            if (name := f"g{cut.group}v{cut.variation}") not in self._cut_at:
                self._cut_at.add(name)
                log.warning("a response cannot be read past an object", extra={"object": name})
        return not any(fragment.iin & _REFUSED for fragment in fragments)


class _Handler(DefaultSOEHandler):
    def __init__(self, deliver: Deliver) -> None:
        super().__init__()
        self._deliver = deliver

    def on_analog_input(self, values: list[AnalogValue], info: ResponseInfo) -> None:
        for each in values:
            quality = _quality(AnalogQuality(each.quality & ~AnalogQuality.RESERVED.value))
            self._pass_on(Address("analog", each.index), each.value, quality, each.timestamp)

    def on_binary_input(self, values: list[BinaryValue], info: ResponseInfo) -> None:
        for each in values:
            quality = _quality(BinaryQuality(each.quality & ~BinaryQuality.RESERVED.value))
            self._pass_on(Address("binary", each.index), float(each.value), quality, each.timestamp)

    def on_double_bit_input(self, values: list[DoubleBitValue], info: ResponseInfo) -> None:
        for each in values:
            value = _SWITCH_STATES.get(each.state)
            quality = _quality(BinaryQuality(each.quality))
            if value is None and quality == GOOD:
                quality = "indeterminate"
            self._pass_on(Address("double_bit", each.index), value, quality, each.timestamp)

    def _pass_on(
        self, address: Address, value: float | None, quality: str, time_tag: datetime | None
    ) -> None:
        self._deliver(Reading(address, value, quality, time_tag, is_event=time_tag is not None))


def _quality(flags: AnalogQuality | BinaryQuality) -> str:
    for flag in flags:
        if flag.name != "ONLINE":
            return str(flag.name).lower()
    return GOOD if flags else "offline"
