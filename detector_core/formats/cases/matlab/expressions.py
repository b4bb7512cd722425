"""Evaluates expressions by recursive descent, with MATLAB's precedence."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from detector_core.errors import InputError
from detector_core.formats.cases.matlab import values
from detector_core.formats.cases.matlab.statements import CONTINUED, STRING, count_lines
from detector_core.formats.cases.matlab.values import Matrix, Value, matrix, operate, scalar
from detector_core.formats.text import quoted

MAX_NESTING = 32
# In elements computed. The largest public cases need about a third of it.
MAX_WORK = 300_000_000
_WORK_PER_STEP = 300  # what the interpreter's own overhead is worth, in elements

NAME = re.compile(r"[A-Za-z]\w*", re.ASCII)
_NUMBER = re.compile(r"(?:\d+(?:\.(?![*/^'])\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?(?!\w)", re.ASCII)
_STRING = re.compile(STRING)
_SPACE = re.compile(r"[^\S\n]*")
_PLAIN_ROW = re.compile(r"(?:[-+.\deE\t ,\r]++|Inf|NaN)++(?=[;\n\]])", re.ASCII)
_OPERATOR = re.compile(r"\|\||&&|[=~!<>]=|\.[*/^]|[-+*/^<>&|:]")
_LEVELS = ("||", "&&", "|", "&", "== ~= != < <= > >=", ":", "+ -", "* / .* ./")
_PRECEDENCE = {operator: k for k, level in enumerate(_LEVELS) for operator in level.split()}


@dataclass
class Workspace:
    variables: dict[str, Any] = field(default_factory=dict)
    work: int = 0

    def spend(self, value: Value) -> Value:
        """Counts the work behind a value, so that no file can take long."""
        self.work += _WORK_PER_STEP + getattr(value, "size", 0)
        if self.work > MAX_WORK:
            raise InputError("the file computes far more than any case needs")
        return value


class Parser:
    """Reads one statement from left to right."""

    def __init__(self, text: str, workspace: Workspace) -> None:
        self.text = text
        self.position = 0
        self.workspace = workspace
        self.row_offsets: list[int] = []  # in lines, of the rows of the latest matrix
        self._in_matrix = False
        self._depth = 0
        self._ends: list[int] = []

    def peek(self) -> str:
        """The next character that is not a space, or "" at the end."""
        self.match(_SPACE)
        return self.text[self.position : self.position + 1]

    def match(self, pattern: re.Pattern[str]) -> str:
        found = pattern.match(self.text, self.position)
        self.position = found.end() if found else self.position
        return found[0] if found else ""

    def take(self, symbol: str) -> bool:
        taken = self.peek() == symbol
        self.position += len(symbol) * taken
        return taken

    def expect(self, symbol: str) -> None:
        if not self.take(symbol):
            raise self.unexpected()

    def unexpected(self) -> InputError:
        rest = self.text[self.position : self.position + 20].split("\n")[0]
        return InputError(f"unexpected {quoted(rest) if rest else 'end'}")

    def name(self) -> str:
        self.peek()
        if not (name := self.match(NAME)):
            raise self.unexpected()
        return name

    def expression(self, lowest: int = 0) -> Value:
        left = self._signed(powers=True)
        while (operator := self._operator()) and _PRECEDENCE.get(operator, -1) >= lowest:
            self.position += len(operator)
            right = self.expression(_PRECEDENCE[operator] + 1)
            left = self._range(left, right) if operator == ":" else operate(operator, left, right)
            self.workspace.spend(left)
        return left

    def subscripts(self, array: Matrix) -> list[Value]:
        """The one or two subscripts of `array`, after the opening parenthesis."""
        found: list[Value] = []
        two = self._has_comma()
        with self._nested(in_matrix=False):
            for length in array.shape if two else (array.size,):
                if found:
                    self.expect(",")
                self._ends.append(length)
                whole = self.take(":")
                found.append(values.colon(1, 1, length).T if whole else self.expression())
                self._ends.pop()
        self.expect(")")
        return found

    def _has_comma(self) -> bool:
        depth = 0
        for position in range(self.position, len(self.text)):
            character = self.text[position]
            depth += (character in "([{") - (character in ")]}")
            if depth < 0 or (depth == 0 and character == ","):
                return depth == 0
        return False

    @contextmanager
    def _nested(self, in_matrix: bool) -> Iterator[None]:
        if self._depth == MAX_NESTING:
            raise InputError(f"nested deeper than the limit of {MAX_NESTING}")
        outer = self._in_matrix
        self._in_matrix = in_matrix
        self._depth += 1
        yield
        self._in_matrix = outer
        self._depth -= 1

    def _starts_element(self) -> bool:
        """Whether, within a matrix, a space comes before the next character."""
        self.peek()
        return self._in_matrix and self.text[self.position - 1].isspace()

    def _operator(self) -> str:
        """The binary operator ahead, if any. [1 -2] has none, while [1 - 2] and [1-2] have one."""
        spaced = self._starts_element()
        if not (found := _OPERATOR.match(self.text, self.position)):
            return ""
        is_sign = (
            spaced and found[0] in "+-" and not self.text[found.end() : found.end() + 1].isspace()
        )
        return "" if is_sign else found[0]

    def _range(self, start: Value, second: Value) -> Matrix:
        if self._operator() != ":":
            return values.colon(scalar(start), 1, scalar(second))
        self.expect(":")
        stop = self.expression(_PRECEDENCE[":"] + 1)
        return values.colon(scalar(start), scalar(second), scalar(stop))

    def _signed(self, powers: bool) -> Value:
        """A power binds tighter than the sign before it, and may have a signed exponent."""
        if (sign := self.peek()) in ("+", "-", "~", "!"):
            self.position += 1
            with self._nested(self._in_matrix):
                return operate(sign if sign in "+-" else "==", matrix(0), self._signed(powers))
        value = self.workspace.spend(self._operand())
        while powers:
            if (operator := self._operator()) in ("^", ".^"):
                self.position += len(operator)
                value = operate(operator, value, self._signed(powers=False))
            elif not self._starts_element() and self.take("'"):
                value = values.indexable(value).T
            else:
                break
        return value

    def _operand(self) -> Value:
        if self.take("("):
            with self._nested(in_matrix=False):
                value = self.expression()
            self.expect(")")
            return value
        for opening, closing in ("[]", "{}"):
            if self.take(opening):
                with self._nested(in_matrix=True):
                    return self._literal(closing)
        if number := self.match(_NUMBER):
            return matrix(float(number.lower().replace("d", "e")))
        if string := self.match(_STRING):
            return string[1:-1].replace(string[0] * 2, string[0])
        return self._reference(self.name())

    def _reference(self, name: str) -> Value:
        if name == "end" and self._ends:
            return matrix(self._ends[-1])
        if name not in self.workspace.variables:
            return self._call(name)
        value = self.workspace.variables[name]
        while isinstance(value, dict) and self.take("."):
            if (member := self.name()) not in value:
                raise InputError(f"{name} has no field {member}")
            value = value[member]
        if not self._starts_element() and self.take("("):
            return values.select(values.indexable(value), self.subscripts(values.indexable(value)))
        return value

    def _call(self, name: str) -> Value:
        if name not in values.FUNCTIONS:
            raise InputError(f"{name} is neither a variable nor a supported function")
        arguments: list[Value] = []
        if not self._starts_element() and self.take("("):
            with self._nested(in_matrix=False):
                while not self.take(")"):
                    if arguments:
                        self.expect(",")
                    arguments.append(self.expression())
        try:
            return matrix(values.FUNCTIONS[name](*arguments))
        except InputError:
            raise
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{name} is not supported with these arguments") from None

    def _literal(self, closing: str) -> Matrix:
        rows: list[Matrix] = []
        offsets = []
        counted = 0
        offset = 0
        while not self.take(closing):
            if self.take(";") or self.take("\n"):
                continue
            start = self.position
            row = self._row(closing)
            if not row.size:
                continue
            if rows and row.shape[1] != rows[0].shape[1]:
                self.position = start
                widths = f"{row.shape[1]} columns, where the first has {rows[0].shape[1]}"
                raise InputError(f"this row has {widths}")
            offset += count_lines(self.text[counted:start])
            counted = start
            rows.append(row)
            offsets.append(offset)
        self.row_offsets = offsets
        return values.concatenate(rows, 0)

    def _row(self, closing: str) -> Matrix:
        start = self.position
        if closing == "]" and (plain := self.match(_PLAIN_ROW)):
            try:  # the quick way, for nearly every row
                if "," not in plain or not re.search(r",\s*,", plain):
                    cells = plain.replace(",", " ").replace(CONTINUED, " ").split()
                    return np.array([list(map(float, cells))])
            except ValueError:
                pass
        self.position = start
        parts = []
        while self.peek() not in (";", "\n", closing):
            if self.position > start and not self.take(",") and not self._starts_element():
                raise self.unexpected()
            if self.peek() in (";", "\n", closing):
                break
            value = self.expression()
            cell = np.empty((1, 1), object)
            cell[0, 0] = value
            parts.append(
                cell if closing == "}" or isinstance(value, str) else values.indexable(value)
            )
        return values.concatenate(parts, 1)
