"""MAT-files of versions 5 to 7, read by SciPy.

SciPy trusts a file's tags, and a damaged one can crash the process. So they are checked first.
"""

import io
import math
import struct
import warnings
import zlib
from typing import Any

from detector_core.errors import InputError

MAX_UNPACKED_BYTES = 512 << 20
MAX_NESTING = 32

_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}  # by the header's last four bytes
_MATRIX = 14
_COMPRESSED = 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
# How many elements make up a real array of each class that holds no further arrays.
_PARTS = {4: 4, 5: 6} | dict.fromkeys(range(6, 16), 4)
_COMPLEX_FLAG = 0x800
_OPAQUE = 17  # the one class that states no dimensions


def is_mat(data: bytes) -> bool:
    return data[124:128] in _BYTE_ORDERS


def load_mat(data: bytes) -> dict[str, Any]:
    """The fields of the case in a MAT-file: one struct, or the matrices as variables."""
    from scipy.io import loadmat

    try:
        if not is_mat(data):
            raise ValueError("its version is not 5, 6 or 7")
        _Checker(_BYTE_ORDERS[data[124:128]]).elements(memoryview(data)[128:], 0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            variables = loadmat(io.BytesIO(data), simplify_cells=True)
    except Exception as error:  # SciPy raises a dozen unrelated types for a damaged file
        reason = f"not a readable MAT-file ({error}); write it with save('-v7', ...)"
        raise InputError(reason) from None
    cases = [key for key, value in variables.items() if isinstance(value, dict) and "bus" in value]
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"holds several cases ({', '.join(cases)}); save only one")
    return variables["mpc" if "mpc" in cases else cases[0]] if cases else variables


class _Checker:
    def __init__(self, byte_order: str) -> None:
        self._order = byte_order
        self._budget = MAX_UNPACKED_BYTES

    def elements(self, data: memoryview, depth: int) -> list[tuple[int, memoryview]]:
        """The type and content of each element in `data`. ValueError if any is unsound."""
        if depth > MAX_NESTING:
            raise ValueError(f"nested deeper than the limit of {MAX_NESTING}")
        found = []
        position = 0
        while position < len(data):
            kind, size = struct.unpack_from(f"{self._order}II", data, position)
            start = position + 8
            step = 8 + size + (-size % 8 if kind != _COMPRESSED else 0)
            if kind >> 16:  # a small element keeps its size beside its type
                kind, size, start, step = kind & 0xFFFF, kind >> 16, position + 4, 8
            content = data[start : start + size]
            if len(content) < size or kind not in (*_PLAIN_TYPES, _MATRIX, _COMPRESSED):
                raise ValueError("it is damaged or cut short")
            if kind == _COMPRESSED:
                self.elements(self._unpacked(content), depth + 1)
            elif kind == _MATRIX and size:
                self._check_array(self.elements(content, depth + 1), size)
            found.append((kind, content))
            position += step
        return found

    def _unpacked(self, content: memoryview) -> memoryview:
        data = zlib.decompressobj().decompress(content, self._budget + 1)
        self._budget -= len(data)
        if self._budget < 0:
            raise ValueError(f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MiB")
        return memoryview(data)

    def _check_array(self, parts: list[tuple[int, memoryview]], size: int) -> None:
        (flags,) = struct.unpack_from(f"{self._order}I", parts[0][1])
        if (kind := flags & 0xFF) == _OPAQUE:
            return
        shape = struct.unpack(f"{self._order}{len(parts[1][1]) // 4}i", parts[1][1])
        sound = len(shape) >= 2 and min(shape) >= 0
        if kind in _PARTS:
            sound &= len(parts) == _PARTS[kind] + bool(flags & _COMPLEX_FLAG)
            sound &= all(part in _PLAIN_TYPES for part, _ in parts)
        else:
            sound &= math.prod(shape) <= size  # room for each cell that it claims
        if not sound:
            raise ValueError("an array is damaged")
