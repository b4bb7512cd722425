from datetime import date, timedelta

import numpy as np
import pytest

from detector_core.errors import InputError
from detector_core.formats.load_profile import read_load_profile


@pytest.fixture
def read(tmp_path):
    def read(text, *columns, encoding="utf-8"):
        (tmp_path / "load.csv").write_text(text, encoding=encoding)
        notes = []
        time_s, load = read_load_profile(tmp_path / "load.csv", columns, note=notes.append)
        return list(time_s / 3600), list(load), " ".join(notes)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "timestamp,load\n2026-01-01T00:00:00Z,10.5\n2026-01-01T01:00:00Z,20\n",
        "timestamp,load\n2026-01-01T02:00:00+01:00,20\n2026-01-01T00:00:00Z,10.5\n",
        "Hourly load report\n\nZeit;Last\n01.01.2026 00:00;10,5\n01.01.2026 01:00;20\nSumme;30,5\n",
        ",MW\n2026-01-01 00:00:00,10.5\n2026-01-01 01:00:00,20\n",
        "Date,Time,Demand,Temperature\n12/31/2025,11:00 PM,10.5,3\n01/01/2026,12:00 AM,20,4\n",
        "Date,Hour Ending,N,S,Total\n2026-01-01,24:00,4,6.5,10.5\n2026-01-02,01:00,9,11,20\n",
        "Year,Month,Day,Period,1,2\n2020,1,31,24,4,6.5\n2020,2,1,1,9,11\n",
        "hour,load_mw\n0,10.5\n1,20\n",
        "time,load\n00:00,10.5\n01:00,20\n",
        "load\n10.5\n20\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_layouts_give_the_same_two_hours(read, text, encoding):
    assert read(text, encoding=encoding)[:2] == ([0, 1], [10.5, 20])


def test_periods_divide_the_day(read):
    rows = "".join(f"2020,1,1,{period},{period}\n" for period in range(1, 289))
    hours, _, _ = read("Year,Month,Day,Period,1\n" + rows)
    np.testing.assert_allclose(hours, np.arange(288) / 12)


def test_pecan_street_homes_are_averaged_with_their_panels_added_back(read):
    hours, load, notes = read(
        "dataid,local_15min,air1,grid,solar,solar2\n"
        "661,2018-11-04 01:45:00-05,9,1.0,,\n"
        "661,2018-11-04 01:00:00-06,9,2.0,,\n"
        "1642,2018-11-04 01:45:00-05,9,-1.0,3.5,0.5\n"
        "1642,2018-11-04 01:00:00-06,9,,3.0,\n"
    )
    assert (hours, load) == ([0, 0.25], [2, 2])
    assert "left out 1 rows" in notes and "line 5" in notes and "up to 2 rows" in notes


def test_an_older_pecan_street_export_gives_its_use(read):
    text = "dataid,localminute,use,grid,solar\n1,2015-01-01 00:00,2,1,1\n1,2015-01-01 00:30,3,1,2\n"
    assert read(text)[:2] == ([0, 0.5], [2, 3])


def test_columns_in_doubt_must_be_named(read):
    text = "time,north,south,price\n00:00,1,2,50\n01:00,3,4,60\n"
    with pytest.raises(InputError, match=r"line 1.*--load-column"):
        read(text)
    assert read(text, "North", "south")[1] == [3, 7]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,load\n00:00,5\n", "two or more times"),
        ("time,load\n00:00,5\n01:00,-5\n", "must be positive"),
        ("2026-01-01T00:00Z,5\n2026-01-01T01:00Z,6\n", "must name the columns"),
        ("time,load\n01/02/2026 00:00,5\n01/03/2026 00:00,5\n", "line 2.*--date-order"),
        ("Year,Month,Day,Period,1\n2020,2,30,1,5\n", "line 2: 2020-2-30 is not a date"),
        ("Year,Month,Day,Period,,2\n2020,1,1,1,5,6\n2020,1,1,2,5,6\n", "--load-column"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_layout_of_rts_gmlc_gives_a_leap_year_of_summed_regions(read):
    regions = np.random.default_rng(0).uniform(900, 2000, (366 * 24, 3))
    rows = ["Year,Month,Day,Period,1,2,3"]
    for hour, loads in enumerate(regions.tolist()):
        day = date(2020, 1, 1) + timedelta(days=hour // 24)
        rows.append(",".join(map(str, (day.year, day.month, day.day, hour % 24 + 1, *loads))))
    hours, load, _ = read("\n".join(rows))
    assert hours == list(range(366 * 24))
    np.testing.assert_allclose(load, regions.sum(axis=1))
