"""The model file: a ZIP of NumPy arrays and one JSON header. Nothing in it is ever executed.

Entries are named after the fields of `Model`, such as `site.meters.sigma`. A field that came
after format 1 defaults to None, and has no entry while it is None. So an older file opens as it is
and keeps its hash, by which Redis knows whose evidence it holds. To rename a field or change its
meaning, raise VERSION and migrate the older entries in `decode`.
"""

import hashlib
import io
import zipfile
import zlib
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, get_args, get_type_hints

import numpy as np
import orjson
from scipy import sparse

from detector_core.errors import ModelFileError
from detector_core.formats.fit_checks import check_stealth
from detector_core.formats.model_checks import check_model
from detector_core.model import Model, PaperFit, SequentialFit

FORMAT = "gridlasso-model"
VERSION = 2
MAX_BYTES = 2 << 30  # unpacked; a fully metered grid of 70,000 buses takes about 150 MB
_HEADER = "model.json"
_FITS = {"paper": PaperFit, "sequential": SequentialFit}
_CSR_PARTS = ("data", "indices", "indptr")


def fingerprint(model: Model) -> str:
    """A hash of the contents, which does not depend on how they are compressed."""
    return _hash(*_split(model))


def encode(model: Model) -> bytes:
    values, arrays = _split(model)
    header = {"format": FORMAT, "version": VERSION, "hash": _hash(values, arrays), "values": values}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        with archive.open(_HEADER, "w") as entry:
            entry.write(orjson.dumps(header))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w") as entry:
                np.lib.format.write_array(entry, array, allow_pickle=False)
    return buffer.getvalue()


def write(data: bytes, path: Path) -> None:
    if path.exists() and not path.is_file():
        path.write_bytes(data)  # a device or a pipe, which must not be replaced
        return
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    except OSError as error:
        partial.unlink(missing_ok=True)
        raise OSError(error.errno, error.strerror, str(path)) from None


def decode(data: bytes, file: str | None = None) -> Model:
    if not data.startswith(b"PK\x03\x04"):
        raise ModelFileError("not a model file; `gridlasso calibrate` makes one", file=file)
    try:
        values, arrays = _read(data, file)
        model = _join(Model, "", values | arrays)
        check_model(model)
        check_stealth(model)
    except ModelFileError:
        raise
    except (
        *(zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, MemoryError),
        *(ValueError, LookupError, TypeError, AttributeError),
    ) as error:
        reason = f"the model file is damaged ({error}); copy it again, or calibrate anew"
        raise ModelFileError(reason, file=file) from None
    return model


def _read(data: bytes, file: str | None) -> tuple[dict[str, Any], dict[str, Any]]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
            raise ModelFileError(f"it unpacks to more than {MAX_BYTES >> 30} GiB", file=file)
        header = orjson.loads(archive.read(_HEADER)) if _HEADER in archive.namelist() else {}
        if header.get("format") != FORMAT:
            raise ModelFileError("not a model file; `gridlasso calibrate` makes one", file=file)
        if header["version"] not in range(1, VERSION + 1):
            reason = f"model format {header['version']} is newer than this release's {VERSION}"
            raise ModelFileError(f"{reason}; upgrade gridlasso", file=file)
        arrays = {
            name.removesuffix(".npy"): np.lib.format.read_array(
                archive.open(name), allow_pickle=False
            )
            for name in archive.namelist()
            if name != _HEADER
        }
    if _hash(header["values"], arrays) != header["hash"]:
        raise ValueError("its contents do not match its hash")
    return header["values"], arrays


def _split(model: Model) -> tuple[dict[str, Any], dict[str, Any]]:
    """What goes into the header, and the arrays."""
    entries = {"method": model.method} | _flatten("", model)
    arrays = {name: part for name, part in entries.items() if isinstance(part, np.ndarray)}
    return {name: part for name, part in entries.items() if name not in arrays}, arrays


def _flatten(prefix: str, record: Any) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for field in fields(record):
        name = prefix + field.name
        value = getattr(record, field.name)
        if value is None and field.default is None:
            continue
        if is_dataclass(value):
            entries |= _flatten(f"{name}.", value)
        elif isinstance(value, sparse.csr_array):
            entries |= {f"{name}.{part}": _portable(getattr(value, part)) for part in _CSR_PARTS}
            entries[f"{name}.shape"] = [int(length) for length in value.shape]
        elif isinstance(value, np.ndarray):
            entries[name] = _portable(value)
        else:
            entries[name] = float(value) if isinstance(value, float | np.number) else value
    return entries


def _portable(array: Any) -> Any:
    dtype = {"b": "|b1", "i": "<i8", "u": "<i8", "f": "<f8", "c": "<c16"}[array.dtype.kind]
    return np.ascontiguousarray(array, dtype=dtype)


def _join(kind: type, prefix: str, entries: dict[str, Any]) -> Any:
    found = {}
    optional = {field.name for field in fields(kind) if field.default is None}
    for field, hint in get_type_hints(kind).items():
        name = prefix + field
        if field in optional:
            if not any(f"{entry}.".startswith(f"{name}.") for entry in entries):
                continue
            hint = get_args(hint)[0]
        hint = _FITS[entries["method"]] if name == "fit" else hint
        if isinstance(hint, type) and is_dataclass(hint):
            found[field] = _join(hint, f"{name}.", entries)
        elif hint is sparse.csr_array:
            parts = tuple(entries[f"{name}.{part}"] for part in _CSR_PARTS)
            found[field] = sparse.csr_array(parts, shape=tuple(entries[f"{name}.shape"]))
            found[field].check_format(full_check=True)
        else:
            found[field] = (
                tuple(entries[name]) if isinstance(entries[name], list) else entries[name]
            )
    return kind(**found)


def _hash(values: dict[str, Any], arrays: dict[str, Any]) -> str:
    digest = hashlib.sha256(orjson.dumps(values, option=orjson.OPT_SORT_KEYS))
    for name, array in sorted(arrays.items()):
        digest.update(f"{name}{array.dtype.str}{array.shape}".encode())
        digest.update(array.tobytes())
    return digest.hexdigest()[:16]
