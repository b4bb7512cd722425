"""IEC 60870-5-104 as a controlling station that only ever sends the general interrogation."""

import asyncio
import logging
import struct
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo

from hat.drivers import iec104, net
from hat.drivers.iec104.encoder import Encoder
from hat.drivers.iec60870 import apci

from .address_map import GLOBAL_COMMON_ADDRESS
from .station import (
    GOOD,
    Address,
    ControlRefusedError,
    Deliver,
    Reading,
    StationError,
)

log = logging.getLogger(__name__)

_C_IC_NA_1 = 100  # the type of the interrogation command
_STATION_INTERROGATION = 20  # its qualifier, and the cause of the values that answer it
_TEST_FRAME_S = 2.0  # t3. Held values count as good until a dead link is noticed, so it is short.
_LISTEN_S = 0.25
_NEXT_STATION_S = 1.0  # how long to wait for one more station to answer the global address
_FLAGS = ("invalid", "not_topical", "substituted", "blocked", "overflow")
_SWITCH_STATES = {"OFF": 0.0, "ON": 1.0}
# The standard's normalised value counts in steps of 2⁻¹⁵, but the library divides by 2¹⁵ − 1.
_NORMALISED = 32767 / 32768
# By type, the octets of one value with its quality and time tag.
_OCTETS = {1: 1, 3: 1, 5: 2, 9: 3, 11: 3, 13: 5, 21: 2, 30: 8, 31: 8, 32: 9, 34: 10, 35: 10, 36: 12}
_HEADER_OCTETS = 6
_ADDRESS_OCTETS = 3


@dataclass(frozen=True)
class Iec104Station:
    host: str
    port: int
    common_addresses: Sequence[int]
    zone: tzinfo = UTC  # of the time tags, which name none
    timeout_s: float = 15.0  # t1

    @asynccontextmanager
    async def connect(self, deliver: Deliver) -> AsyncIterator["Iec104Link"]:
        try:
            async with asyncio.timeout(self.timeout_s):
                connection = await apci.connect(
                    net.TcpAddress(self.host, self.port),
                    response_timeout=self.timeout_s,
                    supervisory_timeout=min(1.0, self.timeout_s / 2),
                    test_timeout=min(_TEST_FRAME_S, self.timeout_s),
                )
        except TimeoutError:
            raise StationError(f"no answer in {self.timeout_s:g} s") from None
        except OSError as error:
            raise StationError(str(error) or "the station closed the connection") from None
        except Exception as error:  # the library raises a bare Exception for a foreign protocol
            raise StationError(f"no IEC 104 station answers there ({error})") from None
        try:
            yield Iec104Link(self, connection, deliver)
        finally:
            await connection.async_close()


class Iec104Link:
    def __init__(
        self, station: Iec104Station, connection: apci.Connection, deliver: Deliver
    ) -> None:
        self._station = station
        self._connection = connection
        self._deliver = deliver
        self._encoder = Encoder()
        self._restarted = False
        self._unreadable_types: set[int] = set()

    async def interrogate(self) -> None:
        self._restarted = False
        refusals = {}
        # One at a time, because a station may refuse an interrogation while another runs.
        for address in self._station.common_addresses:
            if refusal := await self._interrogate(address):
                refusals[address] = refusal
        reasons = [f"common address {address}: {why}" for address, why in refusals.items()]
        if len(refusals) == len(self._station.common_addresses):
            raise StationError(f"the interrogation failed at {reasons[0]}; see --common-address")
        for reason in reasons:
            log.warning("an interrogation failed", extra={"reason": reason})

    async def listen(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_LISTEN_S):
                while True:
                    await self._receive()
        if self._restarted:
            await self.interrogate()

    async def _interrogate(self, address: int) -> str | None:
        """Why it failed, if it did. Some stations never end their answer, so silence ends it."""
        request = iec104.InterrogationMsg(
            is_test=False,
            originator_address=0,
            asdu_address=address,
            request=_STATION_INTERROGATION,
            is_negative_confirm=False,
            cause=iec104.CommandReqCause.ACTIVATION,
        )
        for asdu in self._encoder.encode([request]):
            await self._send(asdu)
        is_global = address == GLOBAL_COMMON_ADDRESS
        failure: str | None = "no answer"
        now = asyncio.get_running_loop().time
        with suppress(TimeoutError):
            async with asyncio.timeout(self._station.timeout_s) as silence:
                while True:
                    for message in await self._receive():
                        if not _is_answer(message, address):
                            continue
                        if refusal := _refusal(message):
                            return refusal
                        failure = None
                        ended = message.cause == iec104.CommandResCause.ACTIVATION_TERMINATION
                        if ended and not is_global:
                            return None
                        wait_s = _NEXT_STATION_S if ended else self._station.timeout_s
                        silence.reschedule(now() + wait_s)
        return failure

    async def _send(self, asdu: bytes) -> None:
        """The one way by which an ASDU leaves."""
        if asdu[0] != _C_IC_NA_1:
            raise ControlRefusedError(f"refused to send an ASDU of type {asdu[0]} to the station")
        try:
            await self._connection.send(asdu)
        except ConnectionError:
            raise StationError("the connection was lost") from None

    async def _receive(self) -> list[iec104.Msg]:
        try:
            asdu = await self._connection.receive()
        except ConnectionError:
            raise StationError("the connection was lost") from None
        try:
            messages = [each for part in unrolled(asdu) for each in self._encoder.decode(part)]
        except (iec104.AsduTypeError, ValueError, LookupError, OverflowError, struct.error):
            if asdu[0] not in self._unreadable_types:
                self._unreadable_types.add(asdu[0])
                log.warning("skipping ASDUs that cannot be read", extra={"type": asdu[0]})
            return []
        for message in messages:
            if isinstance(message, iec104.InitializationMsg):
                self._restarted = True
            elif isinstance(message, iec104.DataMsg) and (
                reading := _reading(message, self._station.zone)
            ):
                self._deliver(reading)
        return messages


def unrolled(asdu: bytes) -> list[bytes]:
    """A sequence of values as one ASDU for each. ValueError if the length is not as declared.

    Some stations give each value of a sequence a time tag. The library expects one tag for all,
    and would take the tags for values. Nor does it notice octets that are left over.
    """
    if (size := _OCTETS.get(asdu[0])) is None:
        return [asdu]
    is_sequence, count = divmod(asdu[1], 0x80)
    addresses = 1 if is_sequence else count
    if len(asdu) != _HEADER_OCTETS + addresses * _ADDRESS_OCTETS + count * size:
        raise ValueError("wrong length")
    if not is_sequence:
        return [asdu]
    header = bytes([asdu[0], 1, *asdu[2:_HEADER_OCTETS]])
    start = _HEADER_OCTETS + _ADDRESS_OCTETS
    first = int.from_bytes(asdu[_HEADER_OCTETS:start], "little")
    values = (asdu[offset : offset + size] for offset in range(start, len(asdu), size))
    return [
        header + address.to_bytes(_ADDRESS_OCTETS, "little") + value
        for address, value in enumerate(values, first)
    ]


def _is_answer(message: iec104.Msg, address: int) -> bool:
    return address in (message.asdu_address, GLOBAL_COMMON_ADDRESS) and (
        isinstance(message, iec104.InterrogationMsg)
        or message.cause == iec104.DataResCause.INTERROGATED_STATION
    )


def _refusal(message: iec104.Msg) -> str | None:
    if not isinstance(message, iec104.InterrogationMsg):
        return None
    cause = getattr(message.cause, "name", "")
    if cause.startswith("UNKNOWN"):
        return cause.lower().replace("_", " ").replace("asdu", "common")
    return "refused" if message.is_negative_confirm else None


def _reading(message: iec104.DataMsg, zone: tzinfo) -> Reading | None:
    """None for what no meter reads: counters, bit strings and protection events."""
    value: float | None
    match data := message.data:
        case iec104.FloatingData():
            encoding = "float"
            value = data.value.value
        case iec104.ScaledData():
            encoding = "scaled"
            value = data.value.value
        case iec104.NormalizedData():
            encoding = "normalised"
            value = data.value.value * _NORMALISED
        case iec104.StepPositionData():
            encoding = "step position"
            value = None if data.value.transient else data.value.value
        case iec104.SingleData():
            encoding = "single point"
            value = _SWITCH_STATES[data.value.name]
        case iec104.DoubleData():
            encoding = "double point"
            value = _SWITCH_STATES.get(data.value.name)
        case _:
            return None
    unflagged = "test" if message.is_test else "indeterminate" if value is None else GOOD
    return Reading(
        Address(message.asdu_address, message.io_address),
        value,
        next((flag for flag in _FLAGS if getattr(data.quality, flag, False)), unflagged),
        time_of(message.time, zone) if message.time else None,
        is_event=message.cause != iec104.DataResCause.INTERROGATED_STATION,
        encoding=encoding,
    )


def time_of(tag: iec104.Time, zone: tzinfo) -> datetime | None:
    """A CP56Time2a tag in UTC, or None if it is flagged invalid or is no date."""
    if tag.invalid or tag.size != iec104.TimeSize.SEVEN:
        return None
    try:
        minute = datetime(2000 + tag.years, tag.months, tag.day_of_month, tag.hours, tag.minutes)
    except (TypeError, ValueError):
        return None
    # The summer-time bit tells apart the two hours that share their names in autumn.
    local = minute.replace(tzinfo=zone, fold=0 if tag.summer_time else 1)
    return local.astimezone(UTC) + timedelta(milliseconds=tag.milliseconds)
