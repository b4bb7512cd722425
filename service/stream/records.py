"""Gives a record that an earlier release stored the fields that have been added since."""

from dataclasses import MISSING, fields
from typing import Any

import orjson

from detector_core.verdict import Attack, Verdict

_NEWEST_FIELD = b'"%s":' % fields(Verdict)[-1].name.encode()


def _defaults(kind: type) -> dict[str, Any]:
    return {one.name: one.default for one in fields(kind) if one.default is not MISSING}


def whole_verdict(data: bytes) -> bytes:
    if _NEWEST_FIELD in data:
        return data
    verdict = _defaults(Verdict) | orjson.loads(data)
    verdict["attacks"] = [_defaults(Attack) | attack for attack in verdict["attacks"]]
    for attack in verdict["attacks"]:
        attack["group"] = attack["group"] or [attack["bus"]]
        if attack["bus"] == verdict["location"]:
            verdict["group"] = attack["group"]
    return orjson.dumps(verdict)


def whole_incident(record: dict[str, Any]) -> dict[str, Any]:
    """Also for the events of an incident."""
    group = record.get("group") or [record["location"]]
    return {"changed": None, "seen_by": "residuals"} | record | {"group": group}


def whole_acknowledgement(record: dict[str, Any]) -> dict[str, Any]:
    return {"by": None} | record
