"""`calibrate`, `detect` and `audit`, as a user runs them."""

import json

import pytest


@pytest.fixture(scope="module")
def ieee14(reference):
    return reference / "ieee14"


@pytest.fixture(scope="module")
def model(in_process, ieee14, tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    (folder / "regions.csv").write_text("Bus;Region\n3;Süd\n6;Nord\n", encoding="utf-8")
    done = in_process(
        *("calibrate", "--case", ieee14 / "case14.m", "--meters", ieee14 / "meters.csv"),
        *("--history", ieee14 / "history.csv", "--regions", folder / "regions.csv"),
        *("--false-alarm-every", "30d", "--out", folder / "model"),
    )
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    assert "43,200 snapshots (30 days)" in done.stderr
    return folder / "model"


def test_detect_prints_a_verdict_per_snapshot(in_process, ieee14, model):
    done = in_process("detect", "--model", model, "--json", ieee14 / "attack-bus3-16mw.csv")
    verdicts = [json.loads(line) for line in done.stdout.splitlines()]
    assert [verdict["location"] for verdict in verdicts] == [None] * 100 + [3] * 100
    assert (verdicts[-1]["region"], verdicts[-1]["onset"]) == ("Süd", verdicts[100]["timestamp"])
    assert verdicts[-1]["hidden_mw"] == pytest.approx(16, rel=0.1)


def test_the_summary_names_a_broken_meter_and_exits_with_zero(in_process, ieee14, model):
    done = in_process("detect", "--model", model, ieee14 / "bad-meter.csv")
    assert done.returncode == 0
    assert "100 of snapshots 101 to 200: bad meter L2-4.1.P" in done.stdout
    assert done.stdout.endswith("No alarm.\n")


def test_audit_lists_each_generator(in_process, model):
    lines = in_process("audit", "--model", model).stdout.splitlines()
    assert [line.split()[0] for line in lines] == ["Bus", "1", "2", "3", "6", "8"]
    assert "B7.P (1.00)" in lines[-1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("detect --model absent data.csv", "absent: No such file"),
        ("audit --model data.csv", "data.csv: not a model file"),
        ("calibrate --case c --meters data.csv --out data.csv", "one of the inputs"),
        ("calibrate --case c --meters m --out no/model", "folder that exists"),
        ("calibrate --case c --meters m --out m2 --false-alarm-every often", "such as 4s"),
    ],
)
def test_an_error_is_one_line_and_a_failure(in_process, tmp_path, arguments, message):
    (tmp_path / "data.csv").write_text("timestamp\n")
    done = in_process(*arguments.split(), cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert message in done.stderr


def test_meters_says_what_it_wrote(in_process, tmp_path):
    done = in_process("meters", "--case", "ieee14", "--out", "meters.csv", cwd=tmp_path)
    rows = len((tmp_path / "meters.csv").read_text().splitlines()) - 1
    assert done.stderr == f"wrote meters.csv: {rows} meters for 14 buses and 20 branches\n"
    again = in_process("meters", "--case", "ieee14", "--out", "meters.csv", cwd=tmp_path)
    assert again.stderr == done.stderr


def test_simulate_says_what_it_wrote_and_which_case_it_assumed(
    in_process, matpower_cases, tmp_path
):
    def run(*arguments):
        return in_process(*arguments, cwd=tmp_path).stderr

    case = ("--case", matpower_cases / "case30.m")
    run("meters", *case, "--out", "meters.csv")
    assumed = "no --case was given, so the built-in IEEE 14 was assumed"
    assert f"no bus 15; {assumed}" in run("simulate", "--meters", "meters.csv")
    assert assumed in run("simulate", "--attack", "27,mw=3")
    named = run("simulate", "--case", "ieee14", "--meters", "meters.csv")
    assert named.endswith("the case has no bus 15\n")
    assert "overwrite" in run("simulate", *case, "--meters", "meters.csv", "--out", "meters.csv")
    told = run("simulate", *case, "--snapshots", 3, "--out", "today.csv")
    assert told == "wrote today.csv: 3 snapshots of 254 meters on case30\n"
