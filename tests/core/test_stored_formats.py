"""Files written in each released format, which every later release must open whole.

They are of IEEE 14, calibrated on simulated history. Never write them again.
"""

from pathlib import Path

import pytest

from detector_core import Detector
from detector_core.detection.evidence import Evidence
from detector_core.detection.score import Score

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize(("method", "threshold"), [("sequential", 13.184), ("paper", 6.343)])
def test_a_model_of_format_1(grid14, method, threshold):
    detector = Detector.load(STORED / f"{method}-1.model")
    assert (detector.name, detector.method, detector.scan_s) == ("ieee14", method, 60)
    assert detector.threshold == pytest.approx(threshold, abs=1e-3)
    assert detector.step(grid14.clean[:122]).status == "normal"
    verdict = detector.step(grid14.attacked({6: 25})[:122])
    assert (verdict.location, verdict.region) == (6, "North")


def test_evidence_and_a_score_of_format_1():
    evidence = Evidence.from_bytes((STORED / "evidence-1.bin").read_bytes())
    score = Score.from_bytes((STORED / "score-1.bin").read_bytes())
    verdict = Detector.load(STORED / "sequential-1.model").fold(evidence, score)[1]
    assert (verdict.location, verdict.onset) == (6, "2026-01-01T00:05:00Z")
    assert (verdict.hidden_mw, verdict.attacks[0].duration) == (pytest.approx(8, abs=0.5), 21)


def test_a_model_of_format_1_keeps_the_hash_that_redis_knows_it_by():
    detector = Detector.load(STORED / "sequential-1.model")
    assert detector.model == Detector.from_bytes(detector.to_bytes()).model == "f947cab9ca32f452"


def test_a_model_evidence_and_a_score_of_format_2():
    detector = Detector.load(STORED / "sequential-2.model")
    assert (detector.model, len(detector.health()["meters"])) == ("f0cb5b511c7db294", 5)
    evidence = Evidence.from_bytes((STORED / "evidence-2.bin").read_bytes())
    verdict = detector.fold(evidence, Score.from_bytes((STORED / "score-2.bin").read_bytes()))[1]
    assert (verdict.location, verdict.onset) == (3, "t30")
    assert verdict.hidden_mw == pytest.approx(8, abs=0.5)
    assert [(each.bus, each.duration) for each in verdict.frozen_stations] == [(13, 23)]
    assert [each.estimated for each in verdict.equipment] == [pytest.approx(0.9, abs=0.003)]


def test_stealthy_attacks_in_format_2():
    detector = Detector.load(STORED / "stealthy-2.model")
    assert detector.model == "e1d74e9314e593a9"
    evidence = Evidence.from_bytes((STORED / "stealthy-evidence-2.bin").read_bytes())
    score = Score.from_bytes((STORED / "stealthy-score-2.bin").read_bytes())
    attacks = detector.fold(evidence, score)[1].attacks
    assert [(each.bus, each.seen_by, each.onset, round(each.hidden_mw)) for each in attacks] == [
        (3, "trusted_meters", "t23", -6),
        (6, "forecast", "t10", 12),
    ]
