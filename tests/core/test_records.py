"""The quick constructor, against the one that `dataclass` writes."""

import inspect
import pickle
from dataclasses import FrozenInstanceError, dataclass, field, replace

import pytest

from detector_core.records import but, quick


@quick
@dataclass(frozen=True)
class Reading:
    meter: str
    value: float = 0.0
    flags: tuple = field(default_factory=tuple, kw_only=True)


def test_a_quick_record_is_still_a_frozen_dataclass():
    reading = Reading("B1.V", flags=("old",))
    assert vars(reading) == {"meter": "B1.V", "value": 0.0, "flags": ("old",)}
    assert but(reading, value=1) == replace(reading, value=1) != pickle.loads(pickle.dumps(reading))
    assert list(inspect.signature(Reading).parameters) == ["meter", "value", "flags"]
    with pytest.raises(FrozenInstanceError):
        reading.value = 2
    with pytest.raises(TypeError):
        Reading("B1.V", 1.0, ())
