"""pandapower JSON, against the power flows that pandapower itself stored in the files."""

import gzip
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from detector_core.errors import InputError
from detector_core.formats.cases import read_case
from tests.formats.helpers import voltages

FOLDER = Path(__file__).parent / "pandapower"


def document(name):
    return json.loads(gzip.decompress((FOLDER / f"{name}.json.gz").read_bytes()))


def table(net, name):
    return json.loads(net["_object"][name]["_object"])


def edited(net, name, row, /, **cells):
    frame = table(net, name)
    for column, value in cells.items():
        frame["data"][row][frame["columns"].index(column)] = value
    net["_object"][name]["_object"] = json.dumps(frame)
    return net


def unsolved(name):
    net = document(name)
    net["_object"] = {key: part for key, part in net["_object"].items() if "res_" not in key}
    return net


def assert_solves_as(network, name, tolerance=1e-6):
    truth = np.array(table(document(name), "res_bus")["data"], float)[:9]
    expected = truth[:, 0] * np.exp(1j * np.radians(truth[:, 1]))
    assert voltages(network)[:9] == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("name", ["plain", "moved", "unusual"])
def test_the_flow_is_pandapowers(save, notes, name):
    assert_solves_as(read_case(save(json.dumps(unsolved(name)))), name)
    assert_solves_as(read_case(FOLDER / f"{name}.json.gz", note=notes.append), name)
    assert len(notes) == 1
    assert "index plus 1" in notes[0]


def test_converters_take_their_stored_results(notes):
    assert_solves_as(read_case(FOLDER / "converters.json.gz", note=notes.append), "converters")
    assert "1 xward, 1 dcline: taken as fixed loads" in notes[-1]


def test_single_units_loads_and_banks():
    network = read_case(FOLDER / "plain.json.gz")
    units, loads, shunts = network.generators, network.loads, network.shunts
    assert units.name[1:] == ("Mill 1", "Reserve", "Wind")
    assert units.in_service.tolist() == [True, True, False, True]
    town = loads.bus == network.bus_index[5]
    assert loads.p_mw[town].tolist() == [20, 8, 99]
    assert loads.in_service[town].tolist() == [True, True, False]
    assert shunts.in_service[:3].tolist() == [True, True, False]
    assert shunts.admittance_pu[:3].imag == pytest.approx([2 / 50 * (20 / 21) ** 2] * 3)
    assert network.buses.name[-2:] == ("open end of line 2", "star of trafo3w 0")


def test_tap_steps_lead_to_the_flow_at_other_positions():
    network = read_case(FOLDER / "plain.json.gz")
    steps, branches = network.tap_steps, network.branches
    tap, impedance = branches.tap.copy(), branches.impedance_pu.copy()
    # The phase shifter, branch 6, has no steps of ratio.
    for (branch, rows), position in zip(steps.of_branch.items(), (4, 12, -1), strict=True):
        [row] = rows[steps.position[rows] == position]
        tap[branch], impedance[branch] = steps.ratio[row], impedance[branch] * steps.impedance[row]
    moved = replace(network, branches=replace(branches, tap=tap, impedance_pu=impedance))
    assert_solves_as(moved, "moved", 1e-4)  # but for the magnetising current


def test_as_version_2_wrote_it(save):
    net = unsolved("plain")
    for name in ("trafo", "trafo3w"):
        frame = table(net, name)
        column = frame["columns"].index("tap_changer_type")
        frame["columns"][column] = "tap_phase_shifter"
        for row in frame["data"]:
            row[column] = row[column] == "Ideal"
        by_column = {
            column: {str(k): row[j] for k, row in zip(frame["index"], frame["data"], strict=True)}
            for j, column in enumerate(frame["columns"])
        }
        net["_object"][name]["_object"] = json.dumps(by_column)
    net["_object"]["f_hz"] = {"_module": "numpy", "_class": "float64", "_object": "60.0"}
    net["_object"] = json.dumps(net["_object"])
    assert_solves_as(read_case(save(json.dumps(net).encode("utf-16"))), "plain")


@pytest.mark.parametrize(
    ("name", "cells", "cause"),
    [
        ("line", {"to_bus": 77}, "line 0 to_bus: the network has no bus 77"),
        ("line", {"length_km": "far"}, "line 0 length_km: expected a number"),
        ("trafo", {"sn_mva": 0}, "trafo 0 sn_mva: expected a number above 0"),
        ("impedance", {"xtf_pu": 0.3}, "differs by direction"),
    ],
)
def test_a_wrong_element_is_named(save, name, cells, cause):
    with pytest.raises(InputError, match=cause):
        read_case(save(json.dumps(edited(document("plain"), name, 0, **cells))))


def test_an_unknown_table_is_named(save, notes):
    net = document("plain")
    net["_object"]["reactor"] = net["_object"]["shunt"]
    read_case(save(json.dumps(net)), note=notes.append)
    assert "table(s) ignored: 'reactor'" in notes[-1]


@settings(max_examples=60)
@given(
    st.sampled_from(["bus", "line", "trafo", "trafo3w", "switch", "gen", "load", "shunt", "motor"]),
    st.integers(0, 99),
    st.sampled_from([None, 0, -1, 1e299, "x", [], True, float("inf")]),
)
def test_a_damaged_network_is_read_soundly_or_refused(may_refuse, save, name, column, value):
    net = unsolved("plain")
    columns = table(net, name)["columns"]
    with may_refuse():
        net = edited(net, name, 0, **{columns[column % len(columns)]: value})
        network = read_case(save(json.dumps(net)))
        assert np.isfinite(network.branches.impedance_pu).all()
        assert np.isfinite(network.buses.shunt_pu).all()
