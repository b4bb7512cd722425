"""How verdicts are stored, and how records of an earlier release get the fields added since."""

from dataclasses import MISSING, fields
from typing import Any

import numpy as np
import orjson
from pydantic import TypeAdapter

from detector_core.arrays import Floats
from detector_core.verdict import Attack, Verdict

# With more plants, their MW are stored beside the JSON, in 8 bytes a plant where it takes 30.
MOST_PLANTS_IN_JSON = 100
_OUTPUTS = ("reported_mw", "estimated_mw")
_NEWEST_FIELD = b'"%s":' % fields(Verdict)[-1].name.encode()
_VERDICT = TypeAdapter(Verdict)


def encode_verdict(id: str, timing: str, verdict: Verdict, **changes: Any) -> bytes:
    record = {"id": id, "timing": timing, **vars(verdict), **changes}
    return orjson.dumps(record, option=orjson.OPT_NON_STR_KEYS | orjson.OPT_SERIALIZE_NUMPY)


def decode_verdict(record: dict[str, Any]) -> Verdict:
    return _VERDICT.validate_python(record)


def outputs_of(verdict: Verdict) -> Floats:
    """Reported and estimated MW × plants, in the order of `beta_norms`. NaN where unknown."""
    return np.array([[*getattr(verdict, name).values()] for name in _OUTPUTS], "<f4")


def entry_fields(id: str, timing: str, verdict: Verdict, outputs: Floats) -> tuple[Any, ...]:
    """The names and values of a verdict's entry in the stream."""
    if len(verdict.beta_norms) <= MOST_PLANTS_IN_JSON:
        return "data", encode_verdict(id, timing, verdict)
    data = encode_verdict(id, timing, verdict, reported_mw={}, estimated_mw={})
    return "data", data, "outputs", outputs.tobytes()


def listed(values: Floats, digits: int) -> list[Any]:
    """For JSON: rounded, with None for NaN."""
    rounded = np.round(values.astype(np.float64), digits) + 0.0  # which turns −0.0 into 0.0
    return np.where(np.isfinite(rounded), rounded.astype(object), np.array(None)).tolist()


def _defaults(kind: type) -> dict[str, Any]:
    return {one.name: one.default for one in fields(kind) if one.default is not MISSING}


def whole_verdict(data: bytes, outputs: bytes | None = None) -> bytes:
    """From the fields of its entry."""
    if outputs:
        verdict = orjson.loads(data)
        rows = listed(np.frombuffer(outputs, "<f4").reshape(2, -1), 3)
        for name, row in zip(_OUTPUTS, rows, strict=True):
            verdict[name] = dict(zip(verdict["beta_norms"], row, strict=True))
        return orjson.dumps(verdict)
    if _NEWEST_FIELD in data:
        return data
    verdict = _defaults(Verdict) | {name: {} for name in _OUTPUTS} | orjson.loads(data)
    verdict["attacks"] = [_defaults(Attack) | attack for attack in verdict["attacks"]]
    for attack in verdict["attacks"]:
        attack["group"] = attack["group"] or [attack["bus"]]
        if attack["bus"] == verdict["location"]:
            verdict["group"] = attack["group"]
    return orjson.dumps(verdict)


def whole_incident_event(record: dict[str, Any]) -> dict[str, Any]:
    added = {"changed": None, "seen_by": "residuals", **dict.fromkeys(_OUTPUTS)}
    return added | record | {"group": record.get("group") or [record["location"]]}


def whole_incident(record: dict[str, Any]) -> dict[str, Any]:
    return {"statistic": None} | whole_incident_event(record)


def whole_acknowledgement(record: dict[str, Any]) -> dict[str, Any]:
    return {"by": None} | record
