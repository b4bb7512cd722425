"""The numerics of gridlasso. The names listed here are the stable API, which `gridlasso` repeats.

They load on first use, so that importing the package costs nothing.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from detector_core.moved import MovedModules

if TYPE_CHECKING:
    from detector_core.commissioning import calibrate
    from detector_core.detection.linear import LinearDetector
    from detector_core.detector import Detector
    from detector_core.errors import GridlassoError, InputError, ModelFileError
    from detector_core.formats.cases import read_case
    from detector_core.formats.meter_list import read_meters
    from detector_core.formats.options import ReadOptions
    from detector_core.formats.readings.snapshots import read_snapshots
    from detector_core.precompile import compile_kernels
    from detector_core.snapshot import Snapshot
    from detector_core.verdict import Attack, Candidate, Verdict

__all__ = [
    "Attack",
    "Candidate",
    "Detector",
    "GridlassoError",
    "InputError",
    "LinearDetector",
    "ModelFileError",
    "ReadOptions",
    "Snapshot",
    "Verdict",
    "calibrate",
    "compile_kernels",
    "read_case",
    "read_meters",
    "read_snapshots",
]

_MODULES = {
    "commissioning": ["calibrate"],
    "detection.linear": ["LinearDetector"],
    "detector": ["Detector"],
    "errors": ["GridlassoError", "InputError", "ModelFileError"],
    "formats.cases": ["read_case"],
    "formats.meter_list": ["read_meters"],
    "formats.options": ["ReadOptions"],
    "formats.readings.snapshots": ["read_snapshots"],
    "precompile": ["compile_kernels"],
    "snapshot": ["Snapshot"],
    "verdict": ["Attack", "Candidate", "Verdict"],
}

sys.meta_path.insert(0, MovedModules())


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
