"""Covert-attack detection for power grids: the stable Python API.

The names are those of `detector_core`. They load on first use, so the import costs nothing.
"""

from typing import TYPE_CHECKING

import detector_core

if TYPE_CHECKING:
    from detector_core import *  # noqa: F403

    __version__: str
else:
    __all__ = list(detector_core.__all__)

    def __getattr__(name: str) -> object:
        if name == "__version__":
            from importlib.metadata import version

            return version("gridlasso")
        if name in __all__:
            return getattr(detector_core, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
