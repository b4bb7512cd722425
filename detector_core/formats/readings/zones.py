"""Time zones as a heading, a title or a column of their own states them."""

import re
from datetime import timedelta, timezone, tzinfo
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

# Only abbreviations that mean one offset the world over.
ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "mez": 1, "mesz": 2}
ZONE_HOURS |= {"eet": 2, "eest": 3}
_PAIRS = {"cet/cest": "CET", "mez/mesz": "CET", "eet/eest": "EET", "wet/west": "WET"}
_OFFSET = re.compile(r"\(?(?:utc|gmt)? ?([+-])(\d\d?)(?::?(\d\d))?(?::00)?(?:\).*)?")
_NUMBER = re.compile(r"[+-]?(?:0|[1-9]\d{0,4})(?:[.,]\d+)?")
_ABBREVIATIONS = (
    r"utc|gmt|z|[ce]es?t|mes?z|wes?t|bst|ist|jst|kst|msk|(?:[aecmp]|a[ecwk]|nz)[sd]t|[ecmp]p?t"
)
_IN_HEADING = re.compile(
    r"(?:(?<![a-z])(?:utc|gmt) ?|(?<=[ (\[]))[+-]\d\d?(?::?\d\d)?(?!\d)"
    r"|(?<![a-z])(?:africa|america|asia|atlantic|australia|europe|pacific|us|etc)/[\w/+-]+"
    rf"|(?<![a-z])(?:{'|'.join(_PAIRS)}|{_ABBREVIATIONS})(?![a-z])"
    r"|(?<=time)utc$|(?<=stamp)utc$|^utc(?=time|date)"
    r"|(?:[a-z.]+ )+(?:standard|daylight|summer) time|(?<![a-z])(?:eastern|central|pacific)\b",
    re.IGNORECASE,
)
_IN_TITLE = re.compile(r"(?:time ?zone|zeitzone|times? (?:are )?in)\W+(.+)", re.IGNORECASE)
_FARTHEST_HOURS = 14
_OFFSET_STEP_S = 900  # every zone is a whole number of quarter hours from UTC


def split_zone(heading: str) -> tuple[str, str]:
    """A heading without the zone that it names, and that zone or ""."""
    if not (found := _IN_HEADING.search(heading[:200])):
        return heading, ""
    return heading[: found.start()] + heading[found.end() :], found[0]


def zone_in_title(titles: list[str]) -> str:
    stated = (found[1] for title in titles if (found := _IN_TITLE.search(title[:300])))
    return next(filter(None, (split_zone(f" {text}")[1] for text in stated)), "")


@lru_cache(maxsize=256)
def find_zone(text: str) -> tzinfo | None:
    """None for a name that is unknown, or means several zones."""
    text = text.strip().lower().replace("−", "-")
    if text in ZONE_HOURS:
        return timezone(timedelta(hours=ZONE_HOURS[text]))
    if _NUMBER.fullmatch(text) and (offset := _counted_offset(float(text.replace(",", ".")))):
        return offset
    if (found := _OFFSET.fullmatch(text)) and int(found[2]) <= _FARTHEST_HOURS:
        size = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(-size if found[1] == "-" else size)
    name = _PAIRS.get(text) or ("/" in text and _zone_names().get(text))
    return ZoneInfo(name) if name else None


def _counted_offset(number: float) -> tzinfo | None:
    """Hours, minutes or seconds east of Greenwich. Real offsets leave no doubt which."""
    for unit_s in (3600, 60, 1):
        if (
            abs(seconds := number * unit_s) <= _FARTHEST_HOURS * 3600
            and seconds % _OFFSET_STEP_S == 0
        ):
            return timezone(timedelta(seconds=seconds))
    return None


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}
