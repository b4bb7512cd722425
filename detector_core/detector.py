"""The detector that users hold."""

from datetime import datetime
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import orjson
from numpy.typing import ArrayLike

from detector_core.detection.evidence import Evidence
from detector_core.detection.paper import PaperMethod
from detector_core.detection.report import Reporter
from detector_core.detection.score import Score
from detector_core.detection.sequential import SequentialMethod
from detector_core.detection.stealthy.watch import StealthWatch
from detector_core.detection.warm_up import warm_up_snapshots
from detector_core.formats import model_file
from detector_core.model import Model
from detector_core.snapshot import format_timestamp
from detector_core.verdict import Verdict

Timestamp = datetime | str | None


class Detector:
    """Judges a stream of snapshots. It is not thread-safe: give each thread a `copy()`.

    Readings are in meter-list order and units, with NaN for a missing one.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self.name = model.name
        self.method = model.method
        self.threshold = model.threshold
        self.arl0 = model.arl0
        self.scan_s = model.scan_s
        self.network = model.site.network
        self.meters = model.site.meters
        self.model = model_file.fingerprint(model)
        self._reporter = Reporter(model, self.model)
        self.generator_buses = self._reporter.buses
        self._evidence = Evidence()

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Detector":
        return cls(model_file.decode(Path(path).read_bytes(), str(path)))

    @classmethod
    def from_bytes(cls, data: bytes) -> "Detector":
        return cls(model_file.decode(data))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model, but not the evidence. A reader never sees half of the file."""
        model_file.write(self.to_bytes(), Path(path))

    def to_bytes(self) -> bytes:
        return model_file.encode(self._model)

    def health(self) -> dict[str, Any] | None:
        """What calibration found wrong with the meters and the network, if it had history."""
        return orjson.loads(self._model.health) if self._model.health else None

    def copy(self) -> "Detector":
        """The same model, with no evidence."""
        return Detector(self._model)

    def step(self, values: ArrayLike, timestamp: Timestamp = None) -> Verdict:
        """Judge the next snapshot, together with those before it."""
        self._evidence, verdict = self.fold(self._evidence, self.score(values), timestamp)
        return verdict

    def reset(self) -> None:
        """Forget the accumulated evidence."""
        self._evidence = Evidence()

    def judge(self, values: ArrayLike, timestamp: Timestamp = None) -> Verdict:
        """Judge one snapshot alone, and leave the evidence as it is."""
        return self._fold(Evidence(), self.score(values), timestamp, alone=True)[1]

    def new_evidence(self) -> Evidence:
        return Evidence()

    def score(self, values: ArrayLike) -> Score:
        """The half of `step` that needs no memory, so snapshots may take it in any order."""
        return self._method.score(values)

    def fold(
        self, evidence: Evidence, score: Score, timestamp: Timestamp = None
    ) -> tuple[Evidence, Verdict]:
        """The other half: the evidence after this score, and the verdict. It alters no input."""
        return self._fold(evidence, score, timestamp, alone=False)

    def _fold(
        self, evidence: Evidence, score: Score, timestamp: Timestamp, alone: bool
    ) -> tuple[Evidence, Verdict]:
        text = format_timestamp(timestamp) if isinstance(timestamp, datetime) else timestamp
        if isinstance(self._method, PaperMethod):
            decision = self._method.decide(score)
        else:
            before = evidence
            evidence, score, decision = self._method.fold(before, score, text, alone)
            if self._stealth:
                evidence, decision = self._stealth.fold(before, evidence, score, decision)
        return evidence, self._reporter.verdict(score, decision, text)

    def warm_up(self) -> None:
        """Compile and factor now, by judging made-up snapshots, so that no real one waits."""
        evidence = Evidence()
        snapshots = list(warm_up_snapshots(self._model))
        for values in snapshots:
            evidence = self.fold(evidence, self.score(values))[0]
        self.judge(snapshots[0])  # or the first real score would assume the made-up faults
        if isinstance(self._method, SequentialMethod):
            self._method.scorer.warm_up()

    @cached_property
    def _method(self) -> PaperMethod | SequentialMethod:
        return PaperMethod(self._model) if self.method == "paper" else SequentialMethod(self._model)

    @cached_property
    def _stealth(self) -> StealthWatch | None:
        model = self._model
        method = self._method
        if isinstance(method, PaperMethod) or not (model.movement or model.gaps):
            return None
        return StealthWatch(model, method.scorer)
