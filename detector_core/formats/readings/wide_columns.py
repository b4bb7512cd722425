"""Finds the columns of a wide table, which has one for each meter."""

import re
from dataclasses import dataclass

from detector_core.errors import InputError
from detector_core.formats.options import Note
from detector_core.formats.readings import names
from detector_core.formats.readings.columns import (
    BY_HAND,
    Flag,
    first_column,
    flag_in,
    name_ignored,
)
from detector_core.formats.readings.heading import Heading, word_of
from detector_core.formats.readings.tags import UNKNOWN
from detector_core.formats.readings.time_columns import (
    TimeColumns,
    find_time,
    is_time_word,
)

_BREAK = re.compile(r"[\s._:/|(\[-]+")
_LONGEST_HEADING = 300  # characters; a longer one is not searched for a tag


@dataclass(frozen=True)
class WideColumns:
    """A column per meter, and the time that these meters share."""

    time: TimeColumns
    meters: dict[int, int]  # column: meter
    flags: dict[Flag, list[int]]  # with the meters that each speaks for


def _split(heading: Heading, name: str) -> tuple[str, str]:
    """A heading such as "B1.V quality" or "Time(B1.V)" as tag and keyword; else no tag."""
    if heading.tags.match(name) != UNKNOWN:
        return name, "value"
    if word_of(name) in names.TIME or len(name) > _LONGEST_HEADING:
        return "", word_of(name)
    breaks = list(_BREAK.finditer(name))
    splits = [(name[: at.start()], name[at.start() :]) for at in breaks[:-7:-1]]
    splits += [(name[at.end() :].rstrip(")]"), name[: at.start()]) for at in breaks[:2]]
    for tag, rest in splits:
        word = word_of(rest)
        known = word in names.VALUE or word in names.MAYBE_QUALITY or names.is_quality(word)
        has_role = known or is_time_word(word) or names.good_answer(word) is not None
        if has_role and heading.tags.match(tag) != UNKNOWN:
            return tag, "value" if word in names.VALUE else word
    return "", word_of(name)


def wide_columns(heading: Heading, note: Note) -> list[WideColumns]:
    """Several parts, if the meters have time columns of their own."""
    tags = heading.tags
    meters: dict[int, int] = {}  # column: meter
    owner: dict[int, int] = {}  # column that is no value: the meter that its heading names
    words: dict[int, str] = {}  # of all the columns that are no values
    for column, name in enumerate(heading.names):
        if column in meters:
            continue
        tag, word = ("", "") if column in heading.mapped else _split(heading, name)
        unnamed_next = heading.names[column + 1 : column + 2] == [""]
        if tag and word == "value" and unnamed_next and heading.holds_times(column):
            words[column], column = "time", column + 1  # the tag stands above its times
        if tag and word == "value":
            meters[column] = tags.take(tag)
        else:
            words[column] = word
            if tag:
                owner[column] = tags.match(tag)
    _refuse_doubles(heading, meters)
    parts = _by_time(heading, meters, words, owner, note)
    used = {column for time, _ in parts for column in time.columns} | {*heading.given("ignore")}
    found = (flag_in(heading, k, words[k], k in owner) for k in words if k not in used)
    flags = {flag.column: flag for flag in found if flag}
    speaks_for = _subjects(heading, flags, meters, owner, words)
    rest = [k for k in words if k not in used and k not in speaks_for]
    ignored = [k for k in rest if k in owner or not words[k] or is_time_word(words[k])]
    for column in sorted(set(rest) - set(ignored)):
        tags.take(heading.names[column])
    try:
        tags.require_any()
    except InputError as error:
        long = f"a table with a row per reading needs tag, timestamp and value; {BY_HAND}"
        raise heading.error(f"{error.reason}; {long}") from None
    name_ignored(heading, ignored, note)
    flags_of: dict[int, list[Flag]] = {}
    for column, subjects in speaks_for.items():
        for meter in subjects:
            flags_of.setdefault(meter, []).append(flags[column])
    wide = [WideColumns(time, {k: meters[k] for k in own}, {}) for time, own in parts]
    for part in wide:
        for meter in part.meters.values():
            for flag in flags_of.get(meter, ()):
                part.flags.setdefault(flag, []).append(meter)
    return wide


def _refuse_doubles(heading: Heading, meters: dict[int, int]) -> None:
    first: dict[int, int] = {}
    for column, meter in meters.items():
        if first.setdefault(meter, column) != column:
            raise InputError(
                f"columns {first[meter] + 1} and {column + 1} are both this meter",
                line=heading.table.header_line,
                field=heading.tags.meters.ids[meter],
            )


def _by_time(
    heading: Heading,
    meters: dict[int, int],
    words: dict[int, str],
    owner: dict[int, int],
    note: Note,
) -> list[tuple[TimeColumns, list[int]]]:
    """Each time, with the columns of the meters that it is for.

    A time column is for the meter that it names. Of several others, each is for the meters on
    its right, or on its left if the table ends with one and does not begin with one.
    """
    own: dict[int, dict[int, str]] = {}
    runs: list[tuple[dict[int, str], list[int]]] = [({}, [])]
    for column in range(len(heading.names)):
        if column in meters:
            runs[-1][1].append(column)
        elif column in owner:
            own.setdefault(owner[column], {})[column] = words[column]
        else:
            if runs[-1][1]:
                runs.append(({}, []))
            runs[-1][0][column] = words[column]
    times = [find_time(heading, run, note) if run else None for run, _ in runs]
    if times[0] is None and times[-1] and not runs[-1][1]:
        times = [next(filter(None, times[k + 1 :]), None) for k in range(len(times))]
    for k in range(1, len(times)):
        times[k] = times[k] or times[k - 1]
    shared = {k: word for k, word in words.items() if k not in owner}
    several = len({id(time) for time, (_, run) in zip(times, runs, strict=True) if run}) > 1
    common = None
    parts: dict[int, tuple[TimeColumns, list[int]]] = {}
    for beside, (_, run) in zip(times, runs, strict=True):
        for column in run:
            time = find_time(heading, own[meters[column]], note) if meters[column] in own else None
            if not (time := time or (beside if several else None)):
                common = common or find_time(heading, shared, note)
                time = common = common or first_column(heading, shared, note)
            parts.setdefault(time.date[0], (time, []))[1].append(column)
    if not parts:
        return [(find_time(heading, shared, note) or first_column(heading, shared, note), [])]
    return list(parts.values())


def _subjects(
    heading: Heading,
    flags: dict[int, Flag],
    meters: dict[int, int],
    owner: dict[int, int],
    words: dict[int, str],
) -> dict[int, list[int]]:
    """The meters that each quality column speaks for.

    One that names no meter speaks for its row, unless others share its name: then each speaks for
    the meter before it. One that names an unknown tag speaks for none.
    """
    subjects = {column: [owner[column]] for column in flags if column in owner}
    kinds: dict[str, list[int]] = {}
    for column in flags.keys() - owner.keys():
        word = words[column].rstrip("0123456789")
        is_bare = len(_BREAK.split(heading.names[column].strip())) == 1 or word in names.QUALITY
        before = word_of(heading.names[column - 1])
        if is_bare or not (before and word.startswith(before)):
            kinds.setdefault(word, []).append(column)
    for columns in kinds.values():
        for column in columns:
            before_it = column - 1
            while before_it in flags or is_time_word(words.get(before_it, "")):
                before_it -= 1
            if len(columns) == 1:
                subjects[column] = list(meters.values())
            elif before_it in meters:
                subjects[column] = [meters[before_it]]
    return subjects
