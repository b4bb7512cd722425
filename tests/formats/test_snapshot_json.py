from datetime import UTC, datetime

import numpy as np
import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from detector_core.errors import InputError
from detector_core.formats.meter_list import read_meters
from detector_core.formats.readings.snapshot_json import decode_snapshot, encode_snapshot
from detector_core.snapshot import Snapshot
from tests.formats.helpers import METERS

TIME = "2026-01-01T01:00:00+01:00"
MOMENT = datetime(2026, 1, 1, tzinfo=UTC)


@pytest.mark.parametrize(
    "fields",
    [
        {"values": {"F": 3, "V": 1.5}},
        {"values": {"V": 1.5, "Süd P": None, "F": 3.0, "CB": float("inf")}},
        {"values": [1.5, None, 3, None]},
        {"values": [1.5, 0, 3, 1], "quality": {"Süd P": "bad", "CB": "held", "V": "GOOD"}},
        {"values": [1.5, 0, 3, 1], "quality": ["good", "estimated", None, "anything else"]},
    ],
)
def test_named_and_compact_forms_agree(meters, fields):
    snapshot = decode_snapshot({"timestamp": TIME, **fields}, meters)
    assert snapshot.timestamp == MOMENT
    np.testing.assert_array_equal(snapshot.values, [1.5, np.nan, 3, np.nan])


def test_the_compact_form_may_leave_out_zero_injections(save, network):
    meters = read_meters(save(METERS.replace("V,vm", "Z,zero_injection,5\nV,vm")), network)
    parsed = {"timestamp": TIME, "values": [1, 2, 3, 1], "quality": ["bad", None, None, None]}
    np.testing.assert_array_equal(decode_snapshot(parsed, meters).values, [np.nan, np.nan, 2, 3, 1])


@pytest.mark.parametrize(
    ("change", "field"),
    [
        *(({"values": {"V": value}}, "values.V") for value in (True, "1.0", [1], {"value": 1})),
        ({"values": [1, False, 3, 1]}, "values.1"),
        ({"values": [1, 2]}, "values"),
        ({"values": {"V": 10**400}}, "values"),
        ({"values": 7}, "values"),
        ({"values": {"v": 1}}, "values.v"),
        ({"quality": {"V": 0}}, "quality.V"),
        ({"quality": {"W": "bad"}}, "quality.W"),
        ({"quality": "bad"}, "quality"),
        ({"qualty": {}}, "qualty"),
        *(
            ({"timestamp": t}, "timestamp")
            for t in (5, None, "noon", "2026-01-01", "0001-01-01T00:00+05:00")
        ),
    ],
)
def test_the_field_that_is_wrong_is_named(meters, change, field):
    with pytest.raises(InputError) as refusal:
        decode_snapshot({"timestamp": TIME, "values": {}} | change, meters)
    assert refusal.value.field == field


@given(st.lists(st.floats(allow_infinity=False), min_size=4, max_size=4), st.booleans())
def test_a_snapshot_survives_the_wire(meters, values, compact):
    data = encode_snapshot(Snapshot(MOMENT, np.array(values)), meters, compact)
    np.testing.assert_array_equal(decode_snapshot(orjson.loads(data), meters).values, values)


_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from("VFx"), inner),
    max_leaves=6,
)


@settings(max_examples=200)
@given(_JSON, _JSON)
def test_any_json_is_decoded_soundly_or_refused(may_refuse, meters, values, quality):
    with may_refuse():
        snapshot = decode_snapshot(
            {"timestamp": TIME, "values": values, "quality": quality}, meters
        )
        assert snapshot.values.shape == (4,)
        assert not np.isinf(snapshot.values).any()
