import io
import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.api import case14

from detector_core.errors import InputError
from detector_core.formats.cases import read_case
from detector_core.formats.meter_list import read_meters, write_meters
from detector_core.formats.options import ReadOptions
from detector_core.grid.metering import full_metering
from tests.formats.helpers import METERS, spliced, workbook

HEADER = "id,kind,bus,to_bus,circuit,sigma,unit,sign\n"


def written(network, meters):
    write_meters(text := io.StringIO(), network, meters)
    return text.getvalue()


@pytest.mark.parametrize(
    ("row", "to_pu"),
    [
        ("vm,10,,,1,kV,", 1 / 110),
        ("vm,10,,,1,p.u.,", 1),
        ("va,10,,,1,,", math.pi / 180),
        ("p_inj,20,,,1,kW,load", -1e-3 / 50),
        ("q_inj,20,,,1,MVAr,-1", -1 / 50),
        ("p_flow,20,5,,1,pu,+1", 1),
        ("i_flow,20,5,,1,,", math.sqrt(3) * 110 / 50),
        ("i_flow,20,5,,1,A,", math.sqrt(3) * 110 / 50e3),
        ("tap,5,20,,,,", 1),
        ("zero_injection,5,,,,,", 1),
    ],
)
def test_units_and_signs_survive_a_round_trip(save, network, row, to_pu):
    meters = read_meters(save(f"{HEADER}m,{row}"), network)
    again = read_meters(save(written(network, meters)), network)
    assert [*meters.to_pu, *again.to_pu] == pytest.approx([to_pu, to_pu])
    assert again.branch == meters.branch


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        *(
            (f"m,vm,10,,,{sigma}", "sigma")
            for sigma in ("0", "-1", "inf", "nan", "1e999", "", "1e-99")
        ),
        ("V,vm,20,,,1", "also the id on line 2"),
        ("m,volts,10,,,1", "kind: expected one of vm"),
        ("m,vm,11,,,1", "no bus 11"),
        ("m,vm,5,,,1,kV", "kV needs the base voltage of bus 5"),
        ("m,i_flow,5,20,,1", "kA needs the base voltage of bus 5"),
        ("m,p_inj,10,,,1,Mvar", "unit: a p_inj meter reads in MW"),
        ("m,p_inj,10,20,,1", "belongs to one bus"),
        ("m,p_flow,10,5,1,1", "no branch joins buses 10 and 5"),
        ("m,p_flow,10,20,,1", "2 branches join"),
        ("m,p_flow,10,20,3,1", "no circuit 3"),
        ("m,p_flow,10,20,1,1,,load", "sign: expected"),
        ("m,vm,10,,,1,,-1", "no sign to reverse"),
        ("m,zero_injection,20", "bus 20 has load"),
        ("m,zero_injection,10", "bus 10 has a generator"),
    ],
)
def test_a_wrong_row_is_refused_with_its_line(save, network, row, cause):
    with pytest.raises(InputError, match=f"file.csv, line 3.*{cause}"):
        read_meters(save(f"{HEADER}V,vm,10,,,1\n{row}\n"), network)


@pytest.mark.parametrize(
    "content",
    [
        METERS.encode("utf-16"),
        METERS.encode("utf-16-le"),
        METERS.encode("utf-8-sig"),
        "Meter list, 2026\n\n" + METERS.replace(",", ";").replace("0.004", "0,004"),
        METERS.replace(",", "\t")
        .replace("\n", "\r")
        .replace("to_bus", " To Bus")
        .replace("vm", "VM"),
        workbook(notes=[["nothing"]], list=[row.split(",") for row in METERS.splitlines()]),
    ],
    ids=range(6),
)
def test_an_ordinary_list_reads_like_a_clean_one(save, network, content):
    expected = METERS.replace(",1\n", ",1.0\n")
    assert written(network, read_meters(save(content), network)) == expected


def test_a_code_page_is_asked_for_rather_than_guessed(save, network):
    path = save(METERS.encode("cp1252"))
    with pytest.raises(InputError, match=r"line 3.*--encoding"):
        read_meters(path, network)
    assert read_meters(path, network, ReadOptions(encoding="cp1252")).ids[1] == "Süd P"


def test_the_decimal_option_of_an_export_does_not_spoil_the_list(save, network):
    assert read_meters(save(METERS), network, ReadOptions(decimal="comma")).sigma[0] == 0.004


def test_a_column_named_units_is_not_ignored(save, network):
    meters = read_meters(save("id,kind,bus,sigma,Units\nP,p_inj,20,1,kW\n"), network)
    assert meters.to_pu == pytest.approx([1e-3 / 50])


def test_an_id_does_not_become_a_formula(save, network):
    text = written(network, read_meters(save(f"{HEADER}=A1+1,vm,10,,,1"), network))
    assert text.splitlines()[1].startswith("'=A1+1,")
    assert read_meters(save(text), network).ids == ("=A1+1",)


def test_full_metering_has_each_bus_and_both_ends_of_each_branch(matpower_cases):
    lines = case14()["branch"][:, :2].astype(int).tolist()
    expected = [f"B{bus}.V,vm,{bus},,,0.004" for bus in range(1, 15)]
    for q in "PQ":
        expected += [f"B{bus}.{q},{q.lower()}_inj,{bus},,,1.0" for bus in range(1, 15)]
    for ends, q in product((lines, [line[::-1] for line in lines]), "PQ"):
        expected += [f"L{a}-{b}.1.{q},{q.lower()}_flow,{a},{b},1,1.0" for a, b in ends]
    network = read_case(matpower_cases / "case14.m")
    header, *rows = written(network, full_metering(network)).splitlines()
    assert header == "id,kind,bus,to_bus,circuit,sigma"
    assert rows == expected


@settings(max_examples=200)
@given(st.integers(0, 999), st.integers(0, 6), st.text('09-,;."e \n\0é', max_size=4))
def test_a_damaged_list_is_read_soundly_or_refused(
    may_refuse, save, network, position, cut, insert
):
    with may_refuse():
        meters = read_meters(save(spliced(METERS, position, cut, insert)), network)
        assert (meters.sigma[meters.analogue] > 0).all()
        assert np.isfinite(meters.to_pu).all()
        assert len(set(meters.ids)) == len(meters)
