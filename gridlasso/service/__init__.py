"""In a checkout, leads to the top-level `service` folder. A wheel has that folder here instead."""

from pathlib import Path

__path__ = [str(Path(__file__).resolve().parents[2] / "service")]
