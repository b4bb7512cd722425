"""Which folder may import which, and the import paths of earlier releases."""

import ast
import re
from importlib import import_module
from pathlib import Path

import pytest

import detector_core
from detector_core.moved import MOVED

ROOT = Path(detector_core.__file__).parent
ORDER = [
    "moved",
    "arrays",
    "records",
    "errors",
    "kernel_cache",
    "compiled",
    "simd",
    "progress",
    "snapshot",
    "packing",
    "verdict",
    "health",
    "grid",
    "model",
    "estimation",
    "signatures",
    "bad_data",
    "detection",
    "calibration",
    "formats",
    "detector",
    "commissioning",
    "simulation",
    "precompile",
    "__init__",
    "studies",
]


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for part in (name.split(".")[1] for name in names if name.startswith("detector_core.")):
            yield "__init__" if part in detector_core.__all__ else part


def test_each_folder_imports_only_those_before_it():
    pairs = {
        (path.relative_to(ROOT).parts[0].removesuffix(".py"), part)
        for path in ROOT.rglob("*.py")
        for part in imported_parts(path)
    }
    assert ("formats", "grid") in pairs
    assert [pair for pair in pairs if ORDER.index(pair[0]) < ORDER.index(pair[1])] == []


def test_the_service_never_names_itself_because_it_is_installed_under_another_name():
    own_name = re.compile(
        r"""(from|import)\s+(gridlasso\.)?service\b"""
        r"""|(files|getLogger|import_module|run_module)\(f?["']service\b|"-m",\s+"service"""
    )
    sources = {path: path.read_text("utf-8") for path in (ROOT.parent / "service").rglob("*.py")}
    assert sources
    assert [path for path, text in sources.items() if own_name.search(text)] == []


@pytest.mark.parametrize(
    ("old", "new"), [*MOVED.items(), ("formats.exchange.raw", "formats.cases.exchange.raw")]
)
def test_an_import_path_of_an_earlier_release_gives_the_same_module(old, new):
    assert import_module(f"detector_core.{old}") is import_module(f"detector_core.{new}")
