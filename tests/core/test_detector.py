"""The Detector's contract: its file, its two halves, and its fast path."""

import ast
import io
import json
import subprocess
import sys
import zipfile
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies

import detector_core
from detector_core import Detector, InputError, ModelFileError
from detector_core.detection.evidence import Evidence
from detector_core.detection.score import Score
from detector_core.detection.sequential import SequentialMethod
from detector_core.formats import model_file
from tests.core import truth


def eventful(grid, bus, branch):
    """Clean, attacked, with a broken meter, switched, and clean again, with gaps all through."""
    opened = truth.changed(grid.loaded(0.9), "branch", branch, 10, 0)
    attack = grid.attacked({bus: 12})
    phases = (
        grid.clean,
        attack,
        grid.offset(attack, {"B12.Q": 30}),
        grid.attacked({bus: 12}, ppc=opened),
        grid.clean,
    )
    stream = grid.stream(*((readings, 12) for readings in phases))
    stream[::2][np.random.default_rng(0).random(stream[::2].shape) < 0.01] = np.nan
    return stream


def assert_same(one, other, tolerance):
    for name in ("status", "location", "onset", "candidates", "uncovered", "missing", "model"):
        assert getattr(one, name) == getattr(other, name)
    for name in ("statistic", "chi2", "hidden_mw", "beta_norms"):
        expected = pytest.approx(getattr(other, name) or 0, rel=tolerance, abs=tolerance)
        assert (getattr(one, name) or 0) == expected


@pytest.mark.parametrize("method", ["sequential", "paper"])
def test_a_saved_model_gives_the_same_verdicts(grid14, method, tmp_path):
    detector = grid14.detector(method=method).copy()
    detector.save(tmp_path / "model")
    loaded = Detector.load(tmp_path / "model")
    assert [path.name for path in tmp_path.iterdir()] == ["model"]
    assert loaded.to_bytes() == detector.to_bytes()
    for values in eventful(grid14, 3, 4):
        assert_same(loaded.step(values), detector.step(values), 1e-9)


@pytest.mark.parametrize("method", ["sequential", "paper"])
def test_scores_from_any_worker_fold_to_the_verdicts_of_step(grid14, method):
    stream, detector = eventful(grid14, 3, 4), grid14.detector(method=method)
    workers = [detector.copy() for _ in range(3)]
    scores = {k: workers[k % 3].score(stream[k]).to_bytes() for k in reversed(range(len(stream)))}
    stored, statuses = detector.new_evidence().to_bytes(), set()
    for k, values in enumerate(stream):
        before = Evidence.from_bytes(stored)
        after, verdict = workers[k % 2].fold(before, Score.from_bytes(scores[k]), str(k))
        assert before.to_bytes() == stored
        assert_same(verdict, detector.step(values, str(k)), 0.01)
        stored, statuses = after.to_bytes(), statuses | {verdict.status}
    assert statuses >= {"normal", "attack"}


def test_the_fast_path_and_the_plain_one_give_the_same_verdicts(grid118):
    fast, plain = grid118.detector(), grid118.detector().copy()
    plain._method = SequentialMethod(plain._model, plain=True)
    located = set()
    for values in eventful(grid118, 80, 122):
        assert_same(verdict := fast.step(values), plain.step(values), 0.01)
        located.add(verdict.location)
    assert located == {None, 80}


def test_a_verdict_is_plain_json_with_the_fields_of_the_interface(grid14):
    values = grid14.attacked({2: 30})
    given_values = values.copy()
    verdict = grid14.detector().step(values, datetime(2026, 1, 1, tzinfo=UTC))
    plain = json.loads(json.dumps(verdict.to_dict(), allow_nan=False))
    assert plain == verdict.to_dict()
    assert (plain["timestamp"], plain["status"], plain["location"]) == (
        "2026-01-01T00:00:00Z",
        "attack",
        2,
    )
    assert plain["alarm"] is True and list(plain["beta_norms"]) == ["1", "2", "3", "6", "8"]
    assert plain["candidates"][0] == {
        "kind": "attack",
        "bus": 2,
        "meter": None,
        "branch": None,
        "chosen": True,
    }
    np.testing.assert_array_equal(values, given_values)


def test_readings_of_the_wrong_shape_are_refused(grid14):
    for values in ([1.0], [[1.0] * 142], ["high"] * 142):
        with pytest.raises(InputError, match="values"):
            grid14.detector().step(values)


@given(strategies.dictionaries(strategies.integers(0, 141), strategies.floats(), max_size=12))
def test_any_numbers_give_a_finite_verdict(grid14, changes):
    values = grid14.clean.copy()
    values[list(changes)] = list(changes.values())
    verdict = grid14.detector().step(values)
    assert json.dumps(verdict.to_dict(), allow_nan=False)
    assert verdict.alarm == (verdict.status == "attack")


def test_a_model_from_a_later_release_asks_for_an_upgrade(grid14, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(model_file, "VERSION", model_file.VERSION + 1)
        data = grid14.detector().to_bytes()
    with pytest.raises(ModelFileError, match="upgrade"):
        Detector.from_bytes(data)


@given(strategies.floats(0, 1, exclude_max=True), strategies.booleans())
def test_a_damaged_model_is_refused_or_is_the_same_model(grid14, where, cut):
    data = bytearray(grid14.detector().to_bytes())
    place = int(where * len(data))
    data[place] ^= 0x55
    try:
        assert (
            Detector.from_bytes(bytes(data[:place] if cut else data)).model
            == grid14.detector().model
        )
    except ModelFileError as error:
        assert "\n" not in str(error)


def test_a_model_with_an_index_out_of_range_or_a_pickle_is_refused(grid14):
    model = grid14.detector()._model
    meters = replace(model.site.meters, bus=model.site.meters.bus + 14)
    with pytest.raises(ModelFileError, match="meter bus"):
        Detector.from_bytes(
            model_file.encode(replace(model, site=replace(model.site, meters=meters)))
        )
    buffer = io.BytesIO(model_file.encode(model))
    with zipfile.ZipFile(buffer, "a") as archive, archive.open("extra.npy", "w") as entry:
        np.save(entry, np.array([{}]), allow_pickle=True)
    with pytest.raises(ModelFileError, match="allow_pickle"):
        Detector.from_bytes(buffer.getvalue())


def test_every_public_name_loads():
    assert all(getattr(detector_core, name).__name__ == name for name in detector_core.__all__)


def test_the_core_imports_no_service_network_clock_or_environment():
    banned = {"service", "redis", "fastapi", "prometheus_client", "socket", "time", "pickle"}
    for path in Path(detector_core.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            names += [node.module] if isinstance(node, ast.ImportFrom) else []
            # Machine code is pickled, as in numba's own cache. No input ever is.
            allowed = {"pickle"} if path.name == "kernel_cache.py" else set()
            assert not (banned - allowed) & {name.split(".")[0] for name in names}, path
            assert getattr(node, "attr", None) not in ("environ", "getenv", "utcnow", "today"), path


def test_help_imports_no_numerics_and_no_server():
    command = [sys.executable, "-X", "importtime", "-m", "service", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "calibrate" in done.stdout and "typer" in imported
    assert not imported & {"numpy", "numba", "scipy", "fastapi", "redis"}
