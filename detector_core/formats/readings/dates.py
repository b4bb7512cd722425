"""Spellings of a date and time."""

import re
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal

from detector_core.errors import InputError
from detector_core.formats.options import ReadOptions
from detector_core.formats.readings.zones import ZONE_HOURS
from detector_core.formats.text import quoted, trim

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MICROSECOND = timedelta(microseconds=1)
_EXCEL_EPOCH = datetime(1899, 12, 30)

_MONTHS = "january february march april may june july august september october november december"
_ISO = re.compile(
    r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)?|\d{8}T\d+Z?"
)
_NUMBER = re.compile(r"\d{1,20}(?:[.,]\d*)?", re.ASCII)
_SPELLED = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]?\ )?
    (?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?(?P<mark>[-/.]|\ )\ ?
    (?P<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/.,\ ]\ ?(?P<c>\d{1,4})
    (?:(?:t|_|,?\ (?:at\ )?)(?P<hour>\d\d?)(?:[:.](?P<minute>\d\d))?
    (?:[:.](?P<second>\d\d)(?:[.,:](?P<fraction>\d{1,12}))?)?
    \ ?(?:(?P<half>[ap])\.?m\.?)?)?
    \ ?(?P<zone>[a-z]{1,5})?\ ?
    (?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?""",
    re.VERBOSE | re.ASCII,
)
LONGEST_TIME = 80  # characters; a longer cell is kept from the patterns
_EXCEL_DAYS = (29_000, 80_000)  # 1979 to 2119
_FIRST_SHORT_YEAR = 70  # 69 is 2069, and 70 is 1970


class Dates:
    """Reads the times of one file, which keeps to one order of day and month."""

    def __init__(self, options: ReadOptions, all_cells: Callable[[], Iterable[str]]) -> None:
        """`all_cells` goes through the file's times again, should a date's order be in doubt."""
        self._order = options.date_order
        self._format = options.time_format
        self._all_cells = all_cells

    def read(self, cell: str) -> tuple[datetime, str]:
        """The time, naive if it states no offset, and any zone abbreviation left to resolve."""
        text = trim(cell)
        try:
            if (
                len(text) <= LONGEST_TIME
                and (found := self._read(text))
                and 1 < found[0].year < 9999
            ):
                return found
        except InputError:
            raise
        except (ValueError, ArithmeticError, re.error):
            pass
        if self._format:
            raise InputError(f"{quoted(text)} does not fit --time-format {self._format}")
        order = f" in the order {self._order}" if self._order else ""
        raise InputError(
            f"{quoted(text)} is not a date and time{order}; "
            "describe other spellings with --time-format or --date-order"
        )

    def _read(self, text: str) -> tuple[datetime, str] | None:
        if self._format == "epoch":
            return _since_epoch(Decimal(text.replace(",", "."))), ""
        if self._format:
            return datetime.strptime(text, self._format), ""
        if _ISO.fullmatch(text) and text[11:13] != "24":
            return datetime.fromisoformat(text), ""
        if _NUMBER.fullmatch(text):
            return _from_number(text), ""
        if not (parts := _parts(text)):
            return None
        moment = datetime(*self._day(parts, text)) + _time_of_day(parts)
        zone = parts["zone"] or ""
        if parts["sign"]:
            offset = timedelta(hours=int(parts["hours"]), minutes=int(parts["minutes"] or 0))
            return moment.replace(tzinfo=timezone(offset * int(parts["sign"] + "1"))), ""
        if zone in ZONE_HOURS:
            return moment.replace(tzinfo=timezone(timedelta(hours=ZONE_HOURS[zone]))), ""
        return moment, zone.upper()

    def _day(self, parts: re.Match[str], text: str) -> tuple[int, int, int]:
        a, b, c = parts.group("a", "b", "c")
        if a.isalpha():
            order = "mdy"
        elif len(a) > 2:
            order = "ymd"
        elif b.isalpha():
            order = "ymd" if self._order == "ymd" and len(c) <= 2 else "dmy"
        else:
            order = self._order or self._find_order(parts, text)
        year, month, day = ((a, b, c)[order.index(letter)] for letter in "ymd")
        if len(year) not in (2, 4):
            raise ValueError(year)
        century = 0 if len(year) == 4 else 2000 if int(year) < _FIRST_SHORT_YEAR else 1900
        return century + int(year), _month(month), int(day)

    def _find_order(self, parts: re.Match[str], text: str) -> str:
        if parts["mark"] == ".":
            return "dmy"  # wherever dates are written with points
        if len(parts["c"]) == 4 or parts["mark"] == "/":  # else the year may come first
            if int(parts["a"]) == int(parts["b"]):
                return "dmy"
            self._order = _proven_order(parts)
            cells = iter(() if self._order else self._all_cells())
            while not self._order and (cell := next(cells, None)) is not None:
                self._order = _proven_order(_parts(trim(cell)[:80]))
        if not self._order:
            raise InputError(
                f"the order of day and month in {quoted(text)} is in doubt; "
                "pass --date-order dmy, mdy or ymd"
            )
        return self._order


def _parts(text: str) -> re.Match[str] | None:
    return _SPELLED.fullmatch(" ".join(text.lower().split()))


def _proven_order(parts: re.Match[str] | None) -> str | None:
    if not (parts and parts["a"].isdigit() and parts["b"].isdigit() and len(parts["a"]) <= 2):
        return None
    return "dmy" if int(parts["a"]) > 12 else "mdy" if int(parts["b"]) > 12 else None


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    return [name.startswith(text) for name in _MONTHS.split()].index(True) + 1


def _time_of_day(parts: re.Match[str]) -> timedelta:
    hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
    if parts["half"]:
        if hour > 12:
            raise ValueError(hour)
        hour = hour % 12 + 12 * (parts["half"] == "p")
    if minute > 59 or second > 59 or (hour, minute, second) > (24, 0, 0):
        raise ValueError(hour)
    microseconds = int((parts["fraction"] or "").ljust(6, "0")[:6])
    return timedelta(hours=hour, minutes=minute, seconds=second, microseconds=microseconds)


def _from_number(text: str) -> datetime:
    """Digits of a date, an epoch time or an Excel day count. Their ranges do not overlap."""
    if text.isdigit() and len(text) in (8, 12, 14) and text.startswith(("19", "20")):
        return datetime.fromisoformat(f"{text[:8]}T{text[8:]:0<6}")
    number = Decimal(text.replace(",", "."))
    for per_second in (1, 10**3, 10**6, 10**9):
        if 3e8 <= number / per_second < 5e9:  # 1979 to 2128
            return _since_epoch(number / per_second)
    if not _EXCEL_DAYS[0] <= number < _EXCEL_DAYS[1]:
        raise ValueError(text)
    # A count of days with few decimals is a rounded whole second.
    seconds = round(number * 86_400, 3 if len(text) > 14 else 0)
    return _EXCEL_EPOCH + timedelta(milliseconds=int(seconds * 1000))


def _since_epoch(seconds: Decimal) -> datetime:
    if not abs(seconds) < 10**12:
        raise ValueError(seconds)
    return EPOCH + timedelta(microseconds=round(seconds * 10**6))
