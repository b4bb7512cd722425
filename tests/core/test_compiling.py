"""Kernels are compiled once and all together, and stale machine code is never run."""

import json
import logging
import subprocess
import sys
from importlib import import_module, invalidate_caches

import numba
import pytest
from gridlasso.service.cli import first_run

from detector_core import compiled, kernel_cache, precompile

# In a process of its own, since other tests call kernels with types that the product never does.
OTHER_WORK = """
import importlib, json, sys
from detector_core import calibrate, compiled, kernel_cache, precompile, read_case
from detector_core.calibration.checkup import check_up
from detector_core.estimation.estimator import Estimator
from detector_core.simulation import events
from detector_core.simulation.simulator import Scenario, Simulator, with_reporters
from detector_core.simulation.telemetry import rated_metering

for module in precompile.kernel_sources():
    importlib.import_module(module)
precompile.use_everything()
used = {each for k in compiled.KERNELS if k.signatures for each in kernel_cache.reached(k)}
unused = [k.__name__ for k in compiled.KERNELS if k not in used]
late = []
kernel_cache.listeners.append(lambda k, _: late.append(f"{k.__name__}{k.signatures[-1:]}"))

network = read_case(sys.argv[1])
troubles = [
    events.CovertAttack(22, 10, after=62),
    events.BadMeter("B7.Q", reversed=True, after=64),
    events.Switching("2-6", after=66),
    events.Dropout(15, after=68),
]
meters = with_reporters(network, rated_metering(network), troubles)
snapshots = list(Simulator(network, meters, Scenario.in_control_room(), troubles).snapshots(72))
check_up(network, meters, [snapshots[0].values])
Estimator(network, meters).estimate(snapshots[0].values)
detector = calibrate(network, meters, snapshots[:60])[0]
for snapshot in snapshots[60:]:
    detector.step(snapshot.values)
detector.judge(snapshots[-1].values.astype("float32"))
print(json.dumps({"kernels": len(compiled.KERNELS), "unused": unused, "late": late}))
"""


def test_compiling_reaches_every_kernel_and_leaves_nothing_for_later(matpower_cases):
    """If this fails for a new kernel, have `precompile.use_everything` take its path."""
    command = [sys.executable, "-c", OTHER_WORK, matpower_cases / "case30.m"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stderr == ""
    found = json.loads(done.stdout)
    assert found["kernels"] > 50
    assert (found["unused"], found["late"]) == ([], [])


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Loads a small package afresh, as a new process would. Its kernel calls another file's."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(compiled, "KERNELS", [])
    monkeypatch.setattr(kernel_cache, "listeners", [])
    monkeypatch.syspath_prepend(tmp_path)
    (package := tmp_path / "toy").mkdir()
    head = "from detector_core.compiled import kernel\n"

    def load(factor=2, operator="*"):
        (package / "sizes.py").write_text(f"FACTOR = {factor}")
        (package / "inner.py").write_text(
            f"{head}from toy import sizes\n@kernel\ndef scale(x): return x {operator} sizes.FACTOR"
        )
        (package / "outer.py").write_text(
            f"{head}from toy.inner import scale\n@kernel\ndef run(x): return scale(x) + 1"
        )
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]
        invalidate_caches()
        compiled.KERNELS.clear()
        return import_module("toy.outer").run

    yield load
    compiled.before_first_call(None)


def compiles(run):
    """The result, and whether it took compiling."""
    return run(10), bool(run.stats.cache_misses)


def test_code_is_kept_until_a_constant_or_a_callee_in_another_file_changes(install):
    assert compiles(install()) == (21, True)
    assert compiles(install()) == (21, False)
    assert compiles(install(factor=3)) == (31, True)
    assert compiles(install(operator="-")) == (9, True)


def test_a_damaged_file_is_compiled_again(install, tmp_path):
    install()(10)
    (kept,) = tmp_path.glob("cache/*/run-*")
    kept.write_bytes(kept.read_bytes()[:-100])
    assert compiles(install()) == (21, True)
    assert compiles(install()) == (21, False)


@pytest.fixture
def command(install, monkeypatch):
    """A command's first call of a kernel, with the small package in place of the product."""
    monkeypatch.setattr(logging.getLogger(), "hasHandlers", lambda: False)
    monkeypatch.setattr(precompile, "kernel_sources", lambda: {"toy.outer": b""})

    def run():
        kernel = install()
        monkeypatch.setattr(precompile, "use_everything", lambda: [kernel(1), kernel(1.0)])
        compiled.before_first_call(first_run.compile_once)
        assert kernel(10) == 21
        return kernel

    return run


def test_the_first_command_compiles_everything_and_says_so_and_the_next_is_silent(command, capsys):
    assert len(command().signatures) == 2
    out, err = capsys.readouterr()
    assert out == "" and "compiling" in err and err.endswith("compiled 2 of 2 kernels\n")
    assert len(command().signatures) == 1
    assert capsys.readouterr() == ("", "")


def test_the_service_tells_its_log_instead(command, capsys, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger(), "hasHandlers", lambda: True)
    with caplog.at_level(logging.INFO, first_run.log.name):
        command()
    assert caplog.messages[-1] == "compiled 2 of 2 kernels"
    assert capsys.readouterr() == ("", "")


def test_a_read_only_install_is_read_and_one_with_no_code_says_what_to_do(
    command, capsys, monkeypatch, tmp_path
):
    def refuse(*_):
        raise PermissionError

    command()
    capsys.readouterr()
    monkeypatch.setattr(kernel_cache.Path, "write_bytes", refuse)
    assert not command().stats.cache_misses
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "empty"))
    command()
    assert "set NUMBA_CACHE_DIR" in capsys.readouterr().err
