import io
import itertools
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from detector_core.errors import InputError
from detector_core.formats.cases import read_case
from detector_core.formats.cases.exchange.balance import surplus_mva
from detector_core.formats.cases.exchange.powsybl import network_from_powsybl
from detector_core.formats.options import ReadOptions
from tests.formats.helpers import spliced, voltages
from tests.formats.raw_writer import BUSES, END, raw_text, solve, with_records

pypowsybl = pytest.importorskip("pypowsybl")


@pytest.mark.parametrize(
    ("version", "cw", "cz", "cm"),
    [
        (32, 1, 1, 1),
        (34, 2, 3, 2),
        (35, 3, 2, 1),
        *itertools.product([33], (1, 2, 3), (1, 2, 3), [2]),
    ],
)
def test_raw_reproduces_its_flow_under_every_code(save, notes, version, cw, cz, cm):
    network = read_case(save(raw_text(version, cw, cz, cm)), note=notes.append)
    truth = solve()
    truth[3001] = truth.pop("star")
    found = voltages(network)
    assert [found[network.bus_index[n]] for n in truth] == pytest.approx(
        list(truth.values()), abs=1e-6
    )
    assert notes == []


def test_raw_keeps_numbers_names_and_the_order_of_circuits(save):
    network = read_case(save(raw_text(35).encode("cp1252")))
    assert network.buses.number.tolist() == [*BUSES, 3001]
    assert network.buses.name == (*(name for name, _, _ in BUSES.values()), "star of T1, MAIN")
    assert network.plant_name(network.bus_index[3000]) == "MÜHLE (unit 1, unit G2)"
    circuits = network.circuits(network.bus_index[7], network.bus_index[101])
    assert network.branches.impedance_pu[circuits].imag == pytest.approx([0.06, 0.09, 0.08])
    assert network.branches.in_service[circuits].tolist() == [True, False, True]


def test_many_branches_stay_in_file_order(save):
    lines = "".join(f"205,206,'{k}',0,{k + 10}\n" for k in range(40))
    network = read_case(save(with_records(raw_text(), 4, lines)))
    circuits = network.circuits(network.bus_index[205], network.bus_index[206])
    assert network.branches.impedance_pu[circuits[1:]].imag == pytest.approx(range(10, 50))


def test_raw_with_spaces_for_commas_and_comment_lines(save):
    head, body = raw_text(35).split("SECOND TITLE\n")
    text = f"@! IC, SBASE\n{head}\nGENERAL, THRSHZ=0.0001\n" + body.replace(",", "  ")
    assert voltages(read_case(save(text))) == pytest.approx(voltages(read_case(save(raw_text()))))


@pytest.mark.parametrize(
    ("status", "closed"), [(0, [0, 0, 0]), (2, [1, 0, 1]), (3, [1, 1, 0]), (4, [0, 1, 1])]
)
def test_each_winding_can_be_out(save, status, closed):
    text = raw_text().replace("'T1, MAIN',1", f"'T1, MAIN',{status}")
    assert read_case(save(text)).branches.in_service[-3:].tolist() == closed


@pytest.mark.parametrize(
    ("version", "table", "factor"),
    [
        (33, "4, 0.9,1.0, 1.1,2.0\n", 1.7),  # by the ratio, 1.04
        (33, "4, -10,1.0, 10,2.0\n", 1.7),  # by the angle, 4°
        (35, "4, 0.9,1.0,0.0\n 1.1,2.0,0.0, 0,0,0\n", 1.7),
    ],
)
def test_impedance_correction_applies(save, version, table, factor):
    plain = raw_text(version, cw=2)
    text = with_records(plain.replace("33,0,0", "33,4,0", 1), 9 if version == 33 else 11, table)
    before, after = (read_case(save(each)).branches.impedance_pu for each in (plain, text))
    assert after[6] == pytest.approx(before[6] * factor)
    assert np.delete(after, 6) == pytest.approx(np.delete(before, 6))


def test_lost_power_is_reported_and_a_converter_accounts_for_it(save, notes):
    text = raw_text().replace("205,'1 ',1,1,1,35,10", "205,'1 ',0,1,1,35,10")
    read_case(save(text), note=notes.append)
    assert "36.4 MVA unbalanced, at bus 205:" in notes[0]
    network = read_case(save(with_records(text, 7, "'DC',1\n205,2\n41,2\n")))
    assert network.buses.load_mw[network.bus_index[205]] == pytest.approx(35)


def test_voltage_dependent_load_is_taken_at_the_stored_voltage(save):
    network = read_case(save(with_records(raw_text(), 1, "101,'1',1,1,1,0,0,10,0,10,-10\n")))
    assert network.buses.load_mw[0] == pytest.approx(10 * 1.03 + 10 * 1.03**2)
    assert network.buses.load_mvar[0] == pytest.approx(10 * 1.03**2)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (", 33,", ", 30,", "line 1: .*version 30, but"),
        (", 33,", ", 28,", "line 1: .*version 28; export RAW version 29 to 35"),
        ("205,206,'1 '", "205,207,'1 '", "line 28, J: the file has no bus 207"),
        ("0.01,0.06", "0.01,six", "X: expected a number"),
        ("33,0,0", "33,9,0", "no impedance correction table 9"),
    ],
)
def test_a_wrong_raw_record_is_named(save, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_case(save(raw_text().replace(old, new)))


def test_a_raw_file_that_is_cut_short_is_refused(save):
    with pytest.raises(InputError, match="cut short"):
        read_case(save(END.join(raw_text().split(END)[:5]) + END))


def test_without_the_extra_the_message_says_how_to_get_it(save, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypowsybl", None)
    with pytest.raises(InputError, match=r"pip install 'gridlasso\[grids\]'"):
        read_case(save(raw_text()))


@settings(max_examples=40)
@given(st.integers(0, 9999), st.integers(0, 6), st.text("09-,./' \nQ", max_size=3))
def test_damaged_raw_is_read_soundly_or_refused(may_refuse, save, position, cut, insert):
    with may_refuse():
        branches = read_case(save(spliced(raw_text(), position, cut, insert))).branches
        assert np.isfinite(branches.impedance_pu).all()
        assert (branches.tap > 0).all()


def solved(grid):
    settings = pypowsybl.loadflow.Parameters(
        provider_parameters={"newtonRaphsonConvEpsPerEq": "1e-9"},
        distributed_slack=False,
        use_reactive_limits=False,
    )
    assert pypowsybl.loadflow.run_ac(grid, settings)[0].status.name == "CONVERGED"
    return grid


@pytest.fixture(scope="module")
def cgmes(save):
    """The RAW test grid as a CGMES zip, solved and written by PowSyBl itself."""
    text = raw_text().replace("0.001,-0.02", "0,0")  # a CGMES line has no shunt at one end only
    grid = pypowsybl.network.load(save(text.replace('"O\'HARE"', "'OHARE'"), "grid.raw"))
    return solved(grid), grid.save_to_binary_buffer("CGMES").getvalue()


def test_cgmes_reproduces_its_flow(save, notes, cgmes):
    grid, data = cgmes
    network = read_case(save(data, "model.zip"), note=notes.append)
    found = dict(zip(network.buses.name, voltages(network) * network.buses.base_kv, strict=True))
    found = {name.strip(): kv for name, kv in found.items()}
    buses = grid.get_bus_breaker_view_buses().query("name.str.strip() != 'SPARE'")
    truth = buses.v_mag * np.exp(1j * np.radians(buses.v_angle))
    assert [found[name.strip()] for name in buses.name] == pytest.approx(truth.tolist(), rel=1e-5)
    assert notes == []


def test_cgmes_as_a_folder_or_as_zips_in_a_zip(save, tmp_path, cgmes):
    source, outer = zipfile.ZipFile(io.BytesIO(cgmes[1])), io.BytesIO()
    source.extractall(tmp_path)
    with zipfile.ZipFile(outer, "w") as nested:
        for name in source.namelist():
            with zipfile.ZipFile(inner := io.BytesIO(), "w") as one:
                one.writestr(name, source.read(name))
            nested.writestr(f"model/{name}.zip", inner.getvalue())
    one, other = read_case(tmp_path), read_case(save(outer.getvalue()))
    assert one.buses.name == other.buses.name
    assert voltages(one) == pytest.approx(voltages(other))
    with pytest.raises(InputError, match="name the folder"):
        read_case(tmp_path / source.namelist()[0])


def rezipped(data, change):
    source, target = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    with zipfile.ZipFile(target, "w") as archive:
        for name in source.namelist():
            if content := change(name, source.read(name).decode()):
                archive.writestr(name, content)
    return target.getvalue()


@pytest.mark.parametrize(
    ("declared", "codec", "option"),
    [("windows-1252", "cp1252", None), ("UTF-16", "utf-16", None), ("UTF-8", "cp1252", "cp1252")],
)
def test_cgmes_in_other_encodings(save, cgmes, declared, codec, option):
    path = save(rezipped(cgmes[1], lambda _, xml: xml.replace("UTF-8", declared).encode(codec)))
    names = read_case(path, ReadOptions(encoding=option)).buses.name
    assert "MÜHLE" in map(str.strip, names)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda _, xml: xml.encode("cp1252"), r"xml is not valid UTF-8 on line \d+.*--encoding"),
        (lambda name, xml: "" if "EQ" in name else xml, r"equipment \(EQ\) file is not among"),
        (lambda name, xml: xml[:-99] if "EQ" in name else xml, "EQ.xml is not well-formed"),
    ],
)
def test_what_is_wrong_with_a_cgmes_model_is_named(save, cgmes, change, cause):
    with pytest.raises(InputError, match=cause):
        read_case(save(rezipped(cgmes[1], change)))


def test_cgmes_without_its_boundary_set():
    with pytest.raises(InputError, match=r"BaseVoltage '132_BV'.*add the boundary set"):
        read_case(Path(__file__).parent / "reported" / "cgmes-boundary-missing" / "model.zip")


def test_tap_steps_and_sections_are_what_powsybl_gives_at_each(save):
    grid = pypowsybl.network.create_micro_grid_be_network()

    def read():
        return network_from_powsybl(grid, "grid", 100.0, lambda key, label: key)

    banks = grid.get_linear_shunt_compensator_sections().index
    grid.update_linear_shunt_compensator_sections(id=banks, max_section_count=[3] * len(banks))
    before = read()
    changers = grid.get_ratio_tap_changers().reset_index()
    changers = changers[changers.side == ""]  # the library cannot move those of three windings
    grid.update_ratio_tap_changers(id=changers.id, tap=[3] * len(changers))
    shunts = grid.get_shunt_compensators()
    grid.update_shunt_compensators(id=shunts.index, section_count=shunts.max_section_count)
    after, steps = read(), before.tap_steps
    at = (steps.position == 3) & (after.branches.tap != before.branches.tap)[steps.branch]
    assert at.sum() == len(changers) > 1
    assert steps.ratio[at] == pytest.approx(after.branches.tap[steps.branch[at]])
    assert steps.impedance[at] == pytest.approx(
        np.abs(after.branches.impedance_pu / before.branches.impedance_pu)[steps.branch[at]]
    )
    assert len(before.shunts) == shunts.max_section_count.sum() > before.shunts.in_service.sum()
    assert before.shunts.admittance_pu.sum() == pytest.approx(after.buses.shunt_pu.sum())
    assert before.loads.p_mw.sum() == pytest.approx(before.buses.load_mw.sum())


@pytest.mark.parametrize("name", ["micro_grid_be_network", "ieee14"])
def test_boundaries_open_ends_and_mixed_voltages_balance(name):
    grid = getattr(pypowsybl.network, f"create_{name}")()
    lines = grid.get_lines()
    grid.update_lines(id=lines.index[lines.b1 > 0][0], connected2=False)
    network = network_from_powsybl(solved(grid), name, 100.0, lambda key, label: key)
    assert any(name.startswith("open end") for name in network.buses.name)
    # The library's slack bus keeps the mismatch of real power; every other bus must balance.
    surplus = surplus_mva(network)[0]
    assert np.abs(surplus.imag).max() < 1e-3
    assert np.sort(np.abs(surplus.real))[-2] < 1e-3


def test_a_node_breaker_model_with_hvdc_reproduces_its_voltages(save):
    grid = solved(pypowsybl.network.create_four_substations_node_breaker_network())
    network = read_case(save(grid.save_to_binary_buffer("CGMES").getvalue()))
    assert (network.branches.impedance_pu == 0).sum() > 10
    live = network.buses.kind != 4
    assert np.abs(voltages(network))[live] == pytest.approx(network.buses.vm_pu[live], abs=1e-4)
