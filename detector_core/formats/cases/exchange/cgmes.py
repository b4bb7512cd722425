"""CGMES models: the XML files of one grid in a folder or a zip, each perhaps zipped itself."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import numpy as np

from detector_core.errors import InputError
from detector_core.formats.cases.exchange.analogs import with_analogs
from detector_core.formats.cases.exchange.balance import report_imbalance
from detector_core.formats.cases.exchange.cgmes_faults import as_utf8, explain, missing_boundary
from detector_core.formats.cases.exchange.powsybl import importer, network_from_powsybl
from detector_core.formats.options import Note
from detector_core.grid.network import PV, SLACK, Network

BASE_MVA = 100.0  # CGMES has none of its own
MAX_UNPACKED_BYTES = 2 << 30
MAX_ZIP_DEPTH = 3


def read_cgmes(source: Path | bytes, name: str, note: Note, encoding: str | None = None) -> Network:
    """The model in a folder, or in the bytes of a zip. Buses are numbered in order of name."""
    files = _files(source, encoding)
    places = dict[str, list[int]]()
    flat = _flattened(files)
    try:
        with importer("CGMES") as library:
            grid = library.load_from_binary_buffer(flat)
            network = network_from_powsybl(grid, name, BASE_MVA, _by_name, places)
    except InputError:
        explain(files)
        raise
    if reason := missing_boundary(files):
        note(f"{reason}, or equipment at the boundary may be missing")
    network = with_analogs(network, grid, places, flat)
    generators = network.generators
    kind = network.buses.kind
    holding = np.flatnonzero(generators.in_service & (kind[generators.bus] == PV))
    if len(holding):
        kind[generators.bus[holding[np.argmax(generators.p_max_mw[holding])]]] = SLACK
    if network.buses.va_rad.any():
        report_imbalance(network, note)
    return network


def _by_name(key: str, name: str) -> tuple[str, str]:
    return name, key


def _files(source: Path | bytes, encoding: str | None) -> dict[str, bytes]:
    """Every XML file by its name, in UTF-8."""
    files = {}
    try:
        for name, data in _xml_files(source, [MAX_UNPACKED_BYTES], MAX_ZIP_DEPTH):
            if name in files:
                raise InputError(f"holds {name} twice; give the files of one model")
            files[name] = as_utf8(name, data, encoding)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"not a readable zip ({error})") from None
    if not files:
        raise InputError("holds no CGMES XML files; unpack a case of any other kind first")
    return files


def _flattened(files: dict[str, bytes]) -> io.BytesIO:
    """One zip with every file at its top level, which is the form that pypowsybl takes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as flat:
        for name, data in files.items():
            flat.writestr(name, data)
    return buffer


def _xml_files(source: Path | bytes, budget: list[int], depth: int) -> Iterator[tuple[str, bytes]]:
    """`budget` holds the bytes that may still be unpacked, and is drawn down."""
    if depth < 0:
        raise InputError(f"zips are nested deeper than the limit of {MAX_ZIP_DEPTH}")
    for name, data in _members(source, budget):
        if name.lower().endswith(".zip"):
            yield from _xml_files(data, budget, depth - 1)
        else:
            yield name, data


def _members(source: Path | bytes, budget: list[int]) -> Iterator[tuple[str, bytes]]:
    def wanted(name: str, size: int) -> bool:
        if name.startswith(".") or not name.lower().endswith((".xml", ".zip")):
            return False
        budget[0] -= size
        if budget[0] < 0:
            raise InputError(f"unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 30} GiB")
        return True

    if isinstance(source, Path):
        for path in sorted(source.iterdir()):
            if wanted(path.name, path.stat().st_size):
                yield path.name, path.read_bytes()
        return
    with zipfile.ZipFile(io.BytesIO(source)) as archive:
        for member in archive.infolist():
            if wanted(name := PurePosixPath(member.filename).name, member.file_size):
                yield name, archive.read(member)
