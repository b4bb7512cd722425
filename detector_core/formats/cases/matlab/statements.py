"""Cuts source text into statements, dropping comments."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from detector_core.errors import InputError

# Stands for "...": a line break for the count of lines, and a space for the grammar.
CONTINUED = "\r"
STRING = r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""

_MARK = re.compile(r"""[%#'"()\[\]{};,\n]|\.\.\.""")
_MARK_IN_BRACKETS = re.compile(r"""[%#'"()\[\]{}]|\.\.\.""")
_STRING = re.compile(STRING)


@dataclass(frozen=True)
class Statement:
    line: int
    text: str


def split_statements(lines: Iterable[str]) -> Iterator[Statement]:
    source = "".join(_without_block_comments(lines)) + "\n"
    pieces: list[str] = []
    position = 0
    line = 1
    depth = 0
    while found := (_MARK_IN_BRACKETS if depth > 0 else _MARK).search(source, position):
        mark = found[0]
        start = found.start()
        pieces.append(source[position:start])
        position = found.end()
        if mark in ("%", "#", "..."):
            position = source.index("\n", start)
            whole_line = not source[source.rfind("\n", 0, start) + 1 : start].strip()
            if mark == "..." or (whole_line and pieces[-2:-1] == [CONTINUED]):
                pieces.append(CONTINUED)
                position += 1
        elif mark in ";,\n":
            text = "".join(pieces)
            if text.strip():
                yield Statement(line, text)
            line += count_lines(text) + (mark == "\n")
            pieces = []
        elif mark == '"' or (mark == "'" and not ends_value(source[start - 1])):
            if not (string := _STRING.match(source, start)):
                line += count_lines("".join(pieces))
                raise InputError("a quotation mark is not closed", line=line)
            pieces.append(string[0])
            position = string.end()
        else:
            depth += (mark in "([{") - (mark in ")]}")
            pieces.append(mark)
    if depth > 0 or "".join(pieces).strip():
        raise InputError("this statement never ends; is the file cut short?", line=line)


def count_lines(text: str) -> int:
    return text.count("\n") + text.count(CONTINUED)


def ends_value(character: str) -> bool:
    """Whether an apostrophe after this character transposes, rather than opening a string."""
    return character.isalnum() or character in "_.)]}'"


def _without_block_comments(lines: Iterable[str]) -> Iterator[str]:
    opened: list[int] = []
    for number, line in enumerate(lines, 1):
        if "{" in line and line.strip() in ("%{", "#{"):
            opened.append(number)
        if not opened:
            yield line
            continue
        if line.strip() in ("%}", "#}"):
            opened.pop()
        yield "%\n"
    if opened:
        raise InputError("this block comment is not closed", line=opened[0])
