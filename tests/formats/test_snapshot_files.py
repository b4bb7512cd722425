import gzip
import io
import json
import re
import sys
from datetime import UTC, datetime, timedelta
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from detector_core.errors import InputError
from detector_core.formats.numbers import NumberReader
from detector_core.formats.readings.snapshots import read_snapshots, write_snapshots
from detector_core.snapshot import Snapshot
from tests.formats.helpers import spliced, workbook

T0, T1 = "2026-03-14T10:00:00", "2026-03-14T10:01:00"
WIDE = f"timestamp,V,Süd P,F,CB\n{T0}Z,1.02,-30.5,1234.5,1\n{T1}Z,1.01,,31.25,0\n"
EXPECTED = [(T0, [1.02, -30.5, 1234.5, 1]), (T1, [1.01, None, 31.25, 0])]
IDS = ["V", "Süd P", "F", "CB"]
LONG_ROWS = [
    f"{tag},{time},{value or 0},{'Bad' if value is None else 'Good'}\n"
    for time, values in EXPECTED
    for tag, value in zip(IDS, values, strict=True)
]
LONG_HEADER = "Tagname,TimeStamp,Value,DataQuality\n"
NAMED = [{"timestamp": t, "values": dict(zip(IDS, v, strict=True))} for t, v in EXPECTED]
JSONL = "".join(json.dumps(item) + "\n" for item in NAMED)
CELLS = [[datetime.fromisoformat(time), *values] for time, values in EXPECTED]

SAME = {
    "clean": WIDE,
    "gzip": gzip.compress(WIDE.encode()),
    **{
        name: WIDE.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "semicolons": WIDE.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', WIDE),
    "grouped thousands": WIDE.replace("1234.5", '"1,234.5"').replace("-30.5", "(30.5)"),
    "tabs and CR": WIDE.replace(",", "\t").replace("\n", "\r"),
    "titles": 'sep=,\nExport of "north\nTag:,V\n,,,,\n' + WIDE.replace("\n", "\n\n"),
    "units and totals": WIDE.replace("CB\n", "CB\n,pu,MW,MW,\n")
    + "Total,2,3,4,5\n2 rows written\n",
    "case and spaces": WIDE.replace("timestamp,V,Süd P,F", " Time Stamp , v,SÜD  P,F [MW]"),
    "state words": WIDE.replace(",1\n", ",CLOSED\n").replace(",0\n", ",Open\n"),
    "date and time": WIDE.replace("timestamp", "Date,Time").replace("T1", ",1").replace("Z", ""),
    "index column": "".join(f"{k or ''},{row}" for k, row in enumerate(WIDE.splitlines(True))),
    "newest first": "".join(WIDE.splitlines(True)[k] for k in (0, 2, 1)),
    "joined exports": WIDE + "".join(WIDE.splitlines(True)[k] for k in (0, 2)),
    "long by time": LONG_HEADER + "".join(LONG_ROWS),
    "long by tag": LONG_HEADER + "".join(sorted(LONG_ROWS)),
    "long, repeated": LONG_HEADER + "".join(LONG_ROWS[::-1] * 2),
    "long, OPC": LONG_HEADER + "".join(LONG_ROWS).replace("Good", "192").replace("Bad", "0"),
    "json lines": JSONL,
    "json lines, NaN": "# exported\n" + JSONL.replace("null", "NaN").replace("1.02", '"1.02"'),
    "json compact": "".join(json.dumps({"timestamp": t, "values": v}) + "\n" for t, v in EXPECTED),
    "json flat": "".join(json.dumps({"Time": i["timestamp"], **i["values"]}) + "\n" for i in NAMED),
    "json list": json.dumps(NAMED, indent=2),
    "xlsx": workbook(about=[["Export"]], data=[["Title"], [], ["timestamp", *IDS], *CELLS]),
    "xlsx gzip": gzip.compress(workbook(data=[["timestamp", *IDS], *CELLS])),
}


@pytest.mark.parametrize("name", SAME)
def test_an_ordinary_file_reads_like_a_clean_one(read, name):
    assert read(SAME[name]) == EXPECTED


def test_a_clean_file_needs_no_notes(read, notes):
    read(WIDE)
    assert notes == []


@pytest.mark.parametrize(
    "content", [WIDE.replace("-30.5", "I/O Timeout"), JSONL.replace("-30.5", '"I/O Timeout"')]
)
def test_text_is_a_missing_reading_and_is_counted(read, notes, content):
    assert read(content)[0][1] == [1.02, None, 1234.5, 1]
    assert "1 cell(s) held text" in notes[0]
    assert "'I/O Timeout' × 1" in notes[0]


@pytest.mark.parametrize(
    "flag",
    [
        "bad",
        "SUSPECT",
        "Held",
        "substituted",
        "entered",
        "estimated",
        "Good, Local Override",
        "216",
        "?",
    ],
)
def test_a_flagged_zero_is_left_out_in_every_layout(read, notes, flag):
    long = f'{LONG_HEADER}V,{T0},0,"{flag}"\nF,{T0},5,Good\n'
    wide = f'timestamp,V,V quality,F,F.Quality\n{T0},0,"{flag}",5,good\n'
    paired = f'timestamp,V,Quality,F,Quality\n{T0},0,"{flag}",5,good\n'
    line = {"timestamp": T0, "values": {"V": 0, "F": 5}, "quality": {"V": flag, "F": "good"}}
    for content in (long, wide, paired, json.dumps(line)):
        assert read(content) == [(T0, [None, None, 5, None])]
        assert "1 reading(s) are left out for their quality" in notes[-1]


def test_columns_of_true_and_false_are_quality_too(read):
    text = "Tag,Time,Value,IsGood,Substituted\n"
    text += f"V,{T0},1,True,False\nF,{T0},2,True,True\nSüd P,{T0},3,False,\n"
    assert read(text) == [(T0, [1, None, None, None])]


@pytest.mark.parametrize(
    ("content", "cause", "option", "value"),
    [
        (
            f"timestamp;F\n{T0};1,234\n",
            "line 2, F: '1,234' may be.*--decimal",
            {"decimal": "comma"},
            1.234,
        ),
        (f"timestamp;F\n{T0};1.234\n", "line 2.*--decimal", {"decimal": "comma"}, 1234),
        (
            f"{LONG_HEADER}F,{T0},7,0\n",
            "line 2: quality 0.*--good-quality",
            {"good_quality": ("0",)},
            7,
        ),
        (
            workbook(a=[["time", "F"], [T0, 1]], b=[["time", "F"], [T0, 2]]),
            "'a', 'b'.*--sheet",
            {"sheet": "B"},
            2,
        ),
    ],
    ids=range(4),
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, content, cause, option, value):
    with pytest.raises(InputError, match=cause):
        read(content)
    assert read(content, **option)[0][1][2] == value


REFUSED = {
    "the file is empty": "",
    "no snapshots": "timestamp,V\n",
    "line 1, V: columns 2 and 3": f"timestamp,V,v\n{T0},1,1\n",
    "no column is named timestamp": "V,F\n1,2\n",
    "no tag is a meter id.*did you mean 'Süd P'": f"timestamp,SCADA:Süd P\n{T0},1\n",
    "line 2: 6 cells under a header of 5": WIDE.replace("1.02", "1,02"),
    "line 3, V: '1,01' is not written with a decimal point": WIDE.replace("1.01", '"1,01"'),
    "line 2: .*quotation mark": WIDE.replace("1.02", '"1.02'),
    "line 3: the file ends within this row": WIDE[:-5],
    "line 3, timestamp": WIDE.replace(T1 + "Z", ""),
    "gzip data is damaged": gzip.compress(WIDE.encode())[:-12],
    "not a readable xlsx": SAME["xlsx"][:500],
    "line 2: not valid JSON": JSONL[:-9],
    "line 1, values.V: expected a single value": JSONL.replace("1.02", "[1.02]"),
    "nested too deeply": '{"values":' + "[" * 100_000,
    "more columns than the limit": "," * 3_000_000,
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_broken_file_is_refused_with_its_place(read, cause):
    with pytest.raises(InputError, match=f"file.csv.*{cause}"):
        read(REFUSED[cause])


def test_an_endless_line_is_refused_before_it_is_unpacked(read):
    with pytest.raises(InputError, match="longer than the limit"):
        read(gzip.compress(b"1" * (1 << 20)) * 2000)


def test_units_in_the_file_are_said_not_to_apply(read, notes):
    read(f"timestamp,F [kW]\n{T0},1\n")
    read(f"Tag,Timestamp (local),Value,Unit\nF,{T0},1,kW\n")
    assert sum("not applied" in note for note in notes) == 2


def test_unaligned_wide_rows_are_gathered_on_request(read, notes):
    rows = (
        f"{1_700_000_040 + k // 3 * 10 + k % 3},{',' * (k % 3)}{k}{',' * (2 - k % 3)}\n"
        for k in range(9)
    )
    text = "timestamp,V,Süd P,F\n" + "".join(rows)
    assert len(read(text)) == 9
    assert "--interval" in notes[0]
    gathered = [values[:3] for _, values in read(text, interval_s=10)]
    assert gathered == [[0, 1, 2], [3, 4, 5], [6, 7, 8]]


def test_irregular_rows_are_kept_and_reported(read, notes):
    rows = [f"{T0},1,2,3", f"{T1},1", f"{T1},2,2,3", f"{T0},1,2,3"]
    assert len(read("timestamp,V,F,Sud P\n" + "\n".join(rows) + "\n")) == 4
    for part in (
        "goes back on line 5",
        "did you mean 'Süd P'",
        "end early",
        "time of the one before",
    ):
        assert part in "\n".join(notes)


@pytest.mark.parametrize("long", [False, True])
def test_memory_does_not_grow_with_the_file(save, meters, long):
    def most_objects(scans):
        row = "".join(f"{tag},{{0}},1,Good\n" for tag in IDS) if long else "{0},1.25\n"
        body = "".join(row.format(1_700_000_000 + k) for k in range(scans))
        path = save((LONG_HEADER if long else "timestamp,V\n") + body)
        before = sys.getallocatedblocks()
        snapshots = islice(read_snapshots(path, meters), 0, None, 500)
        return max(sys.getallocatedblocks() - before for _ in snapshots)

    assert most_objects(12_000) < 1.2 * most_objects(6000)


@given(
    st.lists(
        st.lists(st.floats(allow_infinity=False), min_size=3, max_size=3), min_size=1, max_size=4
    )
)
def test_written_snapshots_read_back_unchanged(save, meters, rows):
    start = datetime(2026, 1, 1, tzinfo=UTC)
    given = [
        Snapshot(start + timedelta(seconds=k / 3), np.array([*r, 1])) for k, r in enumerate(rows)
    ]
    write_snapshots(text := io.StringIO(), meters, given)
    found = list(read_snapshots(save(text.getvalue()), meters))
    assert [s.timestamp for s in found] == [s.timestamp for s in given]
    np.testing.assert_array_equal([s.values for s in found], [s.values for s in given])


@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", "'.", "\u00a0,"]))
def test_grouped_numbers_read_under_either_mark(cents, marks):
    cell = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert NumberReader(None, [cell], True).read(cell) == cents / 100


@settings(max_examples=300)
@given(
    st.sampled_from([WIDE, JSONL, SAME["long by tag"], SAME["semicolons"]]),
    st.integers(0, 999),
    st.integers(0, 6),
    st.text('09-+:,;."eT/{}[ \né', max_size=4),
)
def test_a_damaged_file_is_read_soundly_or_refused(
    may_refuse, save, meters, text, position, cut, insert
):
    with may_refuse():
        snapshots = list(read_snapshots(save(spliced(text, position, cut, insert)), meters))
        assert snapshots
        for snapshot in snapshots:
            assert not np.isinf(snapshot.values).any()
            assert snapshot.timestamp.utcoffset() == timedelta()
