"""Cuts the text of a PSS/E RAW file into sections of records."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cache

from detector_core.errors import InputError
from detector_core.formats.cases.exchange.raw_records import (
    SECTIONS,
    VERSIONS,
    Line,
    RawFile,
    sections_of,
)
from detector_core.formats.options import Note

MAX_RECORD_CHARS = 2000

# A name may hold its own quotation mark, as in 'O'HARE', so it ends only before a separator.
_AFTER_NAME = r"""(?=\s*[,/]|\s*$|\s+[-+.\d'"])"""
_FIELD = re.compile(rf"""\s*(?:'(.*?)'{_AFTER_NAME}|"(.*?)"{_AFTER_NAME}|([^\s,/]*))\s*(,?)""")
_CLOSING = re.compile(rf"""['"]{_AFTER_NAME}\s*,?""")
_MOST_MARKS = 24  # quotation marks in a line whose names are worth a second look
_HEADER = re.compile(
    r"\s*(?:(?:[01]\s*[,\s]|,)\s*[\d.]+(?:[eE][+-]?\d+)?\s*(?:[,/]|$|\s\d)|[01]?\s*,\s*,\s*\d\d\b)"
)
_STATED = re.compile(
    r"(?:PSS\S{0,4}E|\bRAWD?|\bversion|\brev\w*)[-\s]*v?(\d\d)(?!\d)", re.IGNORECASE
)

Numbered = list[tuple[int, str]]


def is_raw(lines: list[str]) -> bool:
    first = next((line for line in lines if line.strip()), "")
    return first.lstrip().startswith("@!") or _HEADER.match(first) is not None


def split_raw(lines: list[str], note: Note) -> RawFile:
    for number, text in enumerate(lines, 1):
        if len(text) > MAX_RECORD_CHARS:
            reason = f"longer than the limit of {MAX_RECORD_CHARS:,} characters"
            raise InputError(reason, line=number)
    numbered = [pair for pair in enumerate(lines, 1) if not pair[1].lstrip().startswith("@!")]
    start = next((k for k, (_, text) in enumerate(numbered) if text.strip()), None)
    if start is None:
        raise InputError("the file holds only comments")
    numbered = numbered[start:]
    if not any(text.strip() for _, text in numbered[1::2]):  # as doubled line ends leave it
        numbered = numbered[::2]
    (number, first), body = numbered[0], numbered[3:]  # two lines of free text follow the header
    header = Line(number, _cells(first), VERSIONS[0], "header")
    stated = _STATED.search(first.partition("/")[2])
    if not (version := header.whole("REV", 0) or (int(stated[1]) if stated else 0)):
        version = _likely_version(header, body)
        note(f"the file states no version, and is read as version {version}")
    if version not in VERSIONS:
        known = f"{VERSIONS[0]} to {VERSIONS[-1]}"
        raise header.error(f"the file states version {version}; export RAW version {known}")
    if _has_shunts_in_buses(body) not in (None, version < 31):
        reason = f"the file states version {version}, but its bus records are of another"
        raise header.error(f"{reason}; up to version 30 they hold GL and BL")
    return RawFile(header, version, _sections(body, version))


def _has_shunts_in_buses(body: Numbered) -> bool | None:
    """By the eighth field of the first bus: a zone's number, or from version 31 the voltage."""
    cells = next((cells for _, text in body if (cells := _cells(text))), [])
    if len(cells) < 9 or not cells[0].isdigit():
        return None
    return False if "." in cells[7] else True if "." in cells[4] and "." in cells[8] else None


def _likely_version(header: Line, body: Numbered) -> int:
    """From the length of the bus records, and then from where a switched shunt has its name."""
    rows = (cells for _, text in body[:20] if (cells := _cells(text)))
    if (length := len(next(rows, []))) not in (9, 11, 13):
        raise header.error("the file states no version; add it as the third field of this line")
    version = {9: 32, 11: 30, 13: 33}[length]
    places = Counter(
        next((k for k, cell in enumerate(line.cells) if not re.fullmatch(r"[-+.\deE]+", cell)), 0)
        for line in _sections(body, version)["switched_shunt"]
    )
    return version - 1 if places[{30: 5, 32: 6}.get(version, -1)] > places.total() / 2 else version


def _sections(body: Numbered, version: int) -> dict[str, list[Line]]:
    sections: dict[str, list[Line]] = {name: [] for name in SECTIONS}
    names = sections_of(version)
    first = next((cells for _, text in body if (cells := _cells(text))), ["0"])
    # From version 34 the solver's settings may come first. Their lines begin with a word.
    if version >= 34 and (not first[0].isdigit() or _ends_section(first)):
        names.insert(0, "settings")
    lines = iter(body)
    for number, text in lines:
        if not (cells := _cells(text)):
            continue
        if cells in (["Q"], ["q"]) or not names:
            names = names if "branch" in names[1:] else []
            break
        if _ends_section(cells):
            del names[0]
            if names[:1] == ["switch"] and "BEGIN TRANSFORMER" in text.upper():
                del names[0]
        elif names[0] != "settings":
            sections[names[0]].append(line := Line(number, cells, version, names[0]))
            if line.kind == "transformer":
                sections[line.kind] += _further_lines(lines, line)
    else:
        # Many writers leave out the final Q, but none stops before the switched shunts without it.
        if names and (sections.get(names[0]) or "switched_shunt" in names[1:]):
            raise InputError("the data ends without its final Q; is the file cut short?")
    if "branch" in names:
        raise InputError("the file ends before its branch data", line=body[-1][0])
    for bus in sections["bus"]:
        if bus.get("GL", 0) or bus.get("BL", 0):
            cells = [bus.text("I"), "1", "1", bus.text("GL"), bus.text("BL")]
            sections["shunt"].append(Line(bus.number, cells, version, "shunt"))
    return sections


def _ends_section(cells: list[str]) -> bool:
    return cells[0] == "0" and (len(cells) == 1 or cells[1].upper() == "END")


def _further_lines(lines: Iterator[tuple[int, str]], head: Line) -> list[Line]:
    """A transformer's other lines, which may be empty or a lone 0 where all is default."""
    found: list[Line] = []
    while len(found) < (4 if head.whole("K", 0) else 3) and (pair := next(lines, None)):
        number, text = pair
        if "END OF" in text.upper():
            break
        if (cells := _cells(text)) or found:
            found.append(Line(number, cells, head.version, head.kind))
    return found


def _cells(text: str) -> list[str]:
    text = text.rstrip()
    cells = []
    position = 0
    sound = True
    while position < len(text) and (found := _FIELD.match(text, position)):
        if found[3] == "" and not found[4]:
            break  # at the slash that starts a comment
        cells.append(found[1] or found[2] or found[3] or "")
        sound &= not (found[3] and ("'" in found[3] or '"' in found[3]))
        position = found.end()
    if not sound and text.count("'") + text.count('"') <= _MOST_MARKS:
        cells = _with_longer_names(text) or cells
    while cells and not cells[-1]:
        cells.pop()
    return [cell.replace("''", "'") for cell in cells]


def _with_longer_names(text: str) -> list[str] | None:
    """Ends each name at the first mark that leaves the rest sound, as 'FARMERS' 2' needs."""

    @cache
    def rest(position: int) -> list[str] | None:
        cells: list[str] = []
        while position < len(text) and (found := _FIELD.match(text, position)):
            start = len(text) - len(text[position:].lstrip())
            if text[start : start + 1] in ("'", '"'):
                for end in _CLOSING.finditer(text, start + 1):
                    if end[0][0] == text[start] and (after := rest(end.end())) is not None:
                        return [*cells, text[start + 1 : end.start()], *after]
                return None
            if not found[3] and not found[4]:
                break
            if "'" in found[3] or '"' in found[3]:
                return None
            cells.append(found[3])
            position = found.end()
        return cells

    return rest(0)
