import gzip
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from benchmarks.case_files import TOLERANCE, differences, peer_case
from detector_core.errors import InputError
from detector_core.formats.cases import read_case
from detector_core.formats.cases.matlab.script import evaluate
from detector_core.grid.circuit import build_circuit
from detector_core.grid.power_flow import solve_power_flow
from tests.formats.helpers import CASE, spliced


def value_of(source):
    return evaluate(source.splitlines(keepends=True)).fields["x"].tolist()


def test_every_small_published_case_matches_pypower(matpower_cases):
    paths = [path for path in matpower_cases.glob("case*.m") if path.stat().st_size < 150_000]
    assert len(paths) > 50
    assert {path.name: found for path in paths if max(found := differences(path)) > TOLERANCE} == {}


@pytest.mark.parametrize(
    ("name", "published_mw"),
    [("case33bw", 0.20268), ("case69", 0.22499), ("case118zh", 1.29809), ("case14", 13.393)],
)
def test_losses_are_the_published_ones(matpower_cases, name, published_mw):
    network = read_case(matpower_cases / f"{name}.m")
    state = solve_power_flow(network)
    voltage = state.vm_pu * np.exp(1j * state.va_rad)
    losses = voltage @ (build_circuit(network).admittance @ voltage).conj()
    assert losses.real * network.base_mva == pytest.approx(published_mw, rel=5e-5)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("x = 50/4", [[12.5]]),
        ("x = -2^2 + 2^-1", [[-3.5]]),
        ("x = 2^3^2", [[64]]),
        ("x = [1 -2, 1 - 2, 1-2, 1 + -2]", [[1, -2, -1, -1, -1]]),
        ("a = 3; x = [a (1) -a]", [[3, 1, -3]]),
        ("x = [1 2 ... not a row\n 3; 4 5 6 % nor this ]\n]", [[1, 2, 3], [4, 5, 6]]),
        ("x = [1 2]'", [[1], [2]]),
        ("x = 1.5d1./[3 5]", [[5, 3]]),
        ("x = 0:2:5", [[0, 2, 4]]),
        ("x = [1 2; 3 4]; x(end+1, :) = [5 6]; x(1, :) = []", [[3, 4], [5, 6]]),
        ("x = [1 2; 3 4]; x(x(:, 1) > 2, 2) = 0", [[1, 2], [3, 0]]),
        ("x = [1 2; 3 4]; x(2) = 9; x = x(:)", [[1], [9], [2], [4]]),
        ("x = [5 Inf 7]; x(find(isinf(x))) = size(x, 2)", [[5, 3, 7]]),
        ("x = 1\n%{\nx = 2\n%{\n%}\nx = 3\n%}", [[1]]),
        ("s = 'it''s 100%; x = 2'; x = 1", [[1]]),
        ("x = 1; if x > 1, x = 2; elseif x, x = 3; else, x = 4; end", [[3]]),
        ("x = 1\nif 0\n for k = 1:3\n  disp(k)\n end\n x = 2\nend", [[1]]),
        ("x = 1; return; x = 2", [[1]]),
        ("a.b = 1; c = a; c.b = 2; x = a.b", [[1]]),
        ("define_constants; x = [PD BR_STATUS PMAX ANGMIN]", [[3, 11, 9, 12]]),
        ("[~, ~, ~, ~, first, second] = idx_bus; x = [first second]", [[1, 2]]),
    ],
)
def test_statements_mean_what_they_do_in_matlab(source, expected):
    assert value_of(source) == expected


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("mpc = scale_load(2, mpc);", "scale_load is neither"),
        ("system('echo hello');", "only assignments"),
        ("extra_lines", "only assignments"),
        ("for k = 1:3, mpc.bus(k, 3) = 0; end", "for is not supported"),
        ("mpc.bus(:, 3) = [1 2];", "cannot put 1 × 2"),
        ("mpc.bus(:, 3) += 1;", "unexpected"),
        ("mpc.bus = mpc.bus * mpc.bus;", "between matrices"),
        ("x = mpc.bus(4, 1);", "index 4"),
        ("x = 2i;", "unexpected"),
        ("if 1", "no end"),
        ("x = [1 2", "never ends"),
        ("%{", "not closed"),
        ("x = zeros(1e6);", "limit"),
        ("x = 1:1e12;", "limit"),
        ("x = " + "(" * 500 + "1" + ")" * 500, "nested deeper"),
        ("x = " + "-" * 5000 + "1", "nested deeper"),
    ],
    ids=lambda text: text[:20],
)
def test_a_statement_that_is_not_applied_is_refused(save, statement, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read_case(save(CASE + statement + "\n", "case.m"))
    assert refusal.value.line == CASE.count("\n") + 1
    assert refusal.value.file.endswith("case.m")


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("   5 1 ", "  20 1 ", 7, "earlier bus"),
        ("   5 1 ", " 5.5 1 ", 7, "whole number"),
        ("   5 1 ", "   5 7 ", 7, "BUS_TYPE 7"),
        ("30 10", "NaN 10", 6, "PD nan"),
        ("30 10", "30,5 10", 6, "14 columns"),
        ("20  5 0", "20  6 0", 13, "T_BUS 6 is not in the bus matrix"),
        ("0.98", "-0.98", 13, "TAP -0.98"),
        ("[10 30", "[11 30", 9, "GEN_BUS 11"),
        ("= 50;", "= 0;", None, "baseMVA"),
        ("mpc.gen", "mpc.gens", None, "defines no gen"),
        ("mpc.version", "mpc.convdc = [1 2]; mpc.version", None, "not supported"),
    ],
)
def test_a_wrong_figure_is_refused_with_its_line(save, old, new, line, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read_case(save(CASE.replace(old, new), "case.m"))
    assert refusal.value.line == line


def test_names_reach_the_plant_name(save, notes):
    names = "mpc.bus_name = {'Süd, O''Hare  '; 'B'; \"C\"};\nmpc.gen_name = {'G1' 'CT' 'Oil'};\n"
    for encoding in ("utf-8", "utf-16", "cp1252"):
        network = read_case(save((CASE + names).encode(encoding)), note=notes.append)
        assert network.plant_name(0) == "Süd, O'Hare (G1)"
    assert len(notes) == 1
    assert "--encoding" in notes[0]


def test_a_dc_line_loads_its_terminals(save):
    network = read_case(save(CASE + "mpc.dcline = [20 5 1 8 7.5 2 -1; 10 5 0 9 9 9 9];"))
    assert network.buses.load_mw.tolist() == [0, 38, -7.5]
    assert network.buses.load_mvar.tolist() == [0, 8, 1]


def test_version_1_and_gzip(save):
    old = CASE.replace("mpc = ", "[baseMVA, bus, gen, branch] = ").replace("mpc.", "")
    network = read_case(save(gzip.compress(old.encode()), "old.m.gz"))
    assert (network.name, network.buses.number.tolist()) == ("old", [10, 20, 5])


@pytest.mark.parametrize("in_struct", [True, False])
def test_a_mat_file_gives_the_same_network(save, matpower_cases, in_struct):
    case = peer_case(matpower_cases / "case33bw.m")  # one generator, so its matrix is one row
    case["bus_name"] = np.array([[f"N{k}"] for k in range(33)], object)
    data = io.BytesIO()
    savemat(data, {"grid": case} if in_struct else case, do_compression=in_struct)
    found, expected = read_case(save(data.getvalue())), read_case(matpower_cases / "case33bw.m")
    assert solve_power_flow(found).vm_pu == pytest.approx(solve_power_flow(expected).vm_pu)
    assert found.buses.name[32] == "N32"
    with pytest.raises(InputError, match="MAT-file"):
        read_case(save(data.getvalue()[:300], "cut.mat"))


@settings(max_examples=300)
@given(st.integers(0, 999), st.binary(min_size=1, max_size=1))
def test_a_damaged_mat_file_is_read_soundly_or_refused(may_refuse, save, position, byte):
    savemat(data := io.BytesIO(), {"mpc": peer_case(save(CASE))})
    with may_refuse():
        network = read_case(save(spliced(data.getvalue(), position, 1, byte), "case.mat"))
        assert np.isfinite(network.branches.impedance_pu).all()


_SUMS = st.recursive(
    st.integers(1, 9).map(str),
    lambda part: st.one_of(
        st.tuples(part, st.sampled_from(["+", " - ", "*", " * -"]), part).map("".join),
        st.tuples(part, st.integers(1, 9)).map(lambda pair: "{}/{}".format(*pair)),
        part.map("({})".format),
    ),
    max_leaves=12,
)


@given(_SUMS, _SUMS)
def test_arithmetic_agrees_with_python(one, other):
    assert value_of(f"x = [{one} {other}]")[0] == pytest.approx([eval(one), eval(other)])


@settings(max_examples=400)
@given(
    st.integers(0, 999), st.integers(0, 6), st.text("0-+*/^:;,.()[]{}'\"%=~ \nexInfd", max_size=5)
)
def test_a_damaged_case_is_read_soundly_or_refused(may_refuse, save, position, cut, insert):
    text = CASE + "mpc.bus(1:end, [3 4]) = max(mpc.bus(:, 3:4), 0) / size(mpc.gen, 1);\n"
    with may_refuse():
        network = read_case(save(spliced(text, position, cut, insert)))
        assert np.isfinite(build_circuit(network).admittance.data).all()
        assert len(network.bus_index) == len(network.buses)
