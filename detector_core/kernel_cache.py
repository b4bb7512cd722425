"""Machine code on disk, in files named by all that it was made from.

Numba's own cache looks only at a kernel's file. After an upgrade it would serve code built from an
old constant or callee in another file, and it cannot be read where it cannot be written.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any
from uuid import uuid4

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.serialize import dumps
from numba.extending import is_jitted
from numba.misc.appdirs import AppDirs

# Each is told of a kernel that is ready, and whether it had to be compiled.
listeners: list[Callable[[Any, bool], None]] = []


class KernelCache(NullCache):
    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    def load_overload(self, types: Any, context: Any) -> Any:
        context.refresh()
        if (data := read(self._name(types))) is None:
            return None
        try:
            result = CompileResult._rebuild(context, *pickle.loads(data))
        except (ImportError, AttributeError):  # it names a class that has since moved
            return None
        self._tell(compiled=False)
        return result

    def save_overload(self, types: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # whose addresses hold for one process
            write(self._name(types), dumps(result._reduce()))
        self._tell(compiled=True)

    def _name(self, types: Any) -> str:
        key = digest(_made_from(self._kernel), *map(_describe_type, types))
        return f"{self._kernel.__name__}-{key}"

    def _tell(self, compiled: bool) -> None:
        for listener in listeners:
            listener(self._kernel, compiled)


def folders() -> list[Path]:
    """All are read, and the first that allows it is written."""
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR) / "gridlasso"]
    own = Path(__file__).parent / "__pycache__"
    return [own / "kernels", Path(AppDirs("gridlasso", False).user_cache_dir) / "kernels"]


def read(name: str) -> bytes | None:
    """None also if the file is damaged, as by a power cut."""
    for folder in folders():
        with suppress(OSError):
            check, _, data = (folder / name).read_bytes().partition(b"\n")
            if check == _checksum(data):
                return data
    return None


def write(name: str, data: bytes) -> bool:
    """Whether any folder took it."""
    for folder in folders():
        draft = folder / f"{uuid4().hex}.tmp"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_checksum(data) + b"\n" + data)
            draft.replace(folder / name)
        except OSError:
            with suppress(OSError):
                draft.unlink()
        else:
            return True
    return False


def digest(*parts: object) -> str:
    """Of these, and of the compiler and processor in use."""
    versions = sys.implementation.cache_tag, numba.__version__, np.__version__
    target = cpu_target.target_context.codegen().magic_tuple()
    settings = str(numba.config.OPT), numba.config.BOUNDSCHECK
    return _checksum(repr((versions, target, settings, parts)).encode()).decode()


def _checksum(data: bytes) -> bytes:
    return hashlib.blake2b(data, digest_size=16).hexdigest().encode()


def reached(kernel: Any) -> list[Any]:
    """The kernel, those that it calls, and so on."""
    found = [kernel]
    for each in found:
        found += [v for v in _used(each.py_func) if is_jitted(v) and v not in found]
    return found


@cache
def _made_from(kernel: Any) -> str:
    """A digest of the code, options and constants of all that it reaches."""
    parts = []
    for each in reached(kernel):
        function = each.py_func
        facts = each, function.__code__, function.__defaults__, each.targetoptions, *_used(function)
        parts.append(_describe(facts))
    return digest(*parts)


def _used(function: Any) -> Iterator[object]:
    """The values that numba freezes into a function."""
    names = list(dict.fromkeys(_names(function.__code__)))
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    home = function.__module__.partition(".")[0]
    for value in values:
        yield value
        if isinstance(value, ModuleType) and value.__name__.partition(".")[0] == home:
            found = (vars(value)[name] for name in names if name in vars(value))
            values += [each for each in found if not any(each is known for known in values)]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _describe(value: Any) -> object:
    """Something whose `repr` is the same in every process, and changes when the value does."""
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_varnames, _describe(value.co_consts)
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, _checksum(value.tobytes())
    if isinstance(value, tuple | list):
        return getattr(value, "_fields", ()), [_describe(each) for each in value]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, dict):
        return [(key, _describe(value[key])) for key in sorted(value)]
    if isinstance(value, ModuleType):
        return value.__name__
    if callable(value):
        members = getattr(value, "_fields", None) or dict(getattr(value, "__members__", {}))
        module = getattr(value, "__module__", None) or ""
        # A function that is no kernel is compiled by rules that may stand anywhere in its module.
        by_rules = module.startswith(__package__) and not (is_jitted(value) or members)
        return module, value.__name__, _source_checksum(module) if by_rules else members
    return value


@cache
def _source_checksum(module: str) -> bytes:
    return _checksum(Path(str(sys.modules[module].__file__)).read_bytes())


def _describe_type(numba_type: Any) -> object:
    """Its name leaves out the order of a named tuple's fields."""
    own = getattr(numba_type, "instance_class", None)
    inner = numba_type if isinstance(numba_type, numba.types.BaseTuple) else ()
    return str(numba_type), _describe(own), [_describe_type(each) for each in inner]
