"""Frozen dataclasses that are cheap to make.

A step makes a dozen. The usual constructor gets each field past the guard by a call of its own,
which comes to a fifth of a small grid's whole step.
"""

from dataclasses import MISSING, fields
from functools import update_wrapper
from typing import Any, TypeVar

Record = TypeVar("Record")


def quick(cls: type[Record]) -> type[Record]:
    """Give a dataclass a constructor that sets all of its fields at once.

    A default factory is called only once, so what it makes must never be altered.
    """
    kind: Any = cls
    assert not hasattr(cls, "__post_init__")
    names: dict[str, Any] = {"fill": object.__setattr__}
    positional = list[str]()
    keywords = list[str]()
    for each in fields(kind):
        default = each.default if each.default_factory is MISSING else each.default_factory()
        names[f"default_{each.name}"] = default
        parameter = each.name if default is MISSING else f"{each.name}=default_{each.name}"
        (keywords if each.kw_only else positional).append(parameter)
    parameters = ", ".join(["self", *positional, *(["*", *keywords] if keywords else [])])
    entries = ", ".join(f"{each.name!r}: {each.name}" for each in fields(kind))
    exec(f"def __init__({parameters}): fill(self, '__dict__', {{{entries}}})", names)
    kind.__init__ = update_wrapper(names["__init__"], kind.__init__)
    return cls


def but(record: Record, **changes: Any) -> Record:
    """As `dataclasses.replace`, for a record with no cached properties. It checks no names."""
    changed = object.__new__(type(record))
    object.__setattr__(changed, "__dict__", record.__dict__ | changes)
    return changed
