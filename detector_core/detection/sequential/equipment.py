"""The taps and shunts that a verdict lists, as being elsewhere than they are reported."""

from collections.abc import Callable

import numpy as np

from detector_core.arrays import NO_NUMBERS
from detector_core.detection.score import Score
from detector_core.detection.sequential.scorer import Scorer
from detector_core.grid.meters import Kind
from detector_core.signatures.hypotheses import METER
from detector_core.signatures.signature_set import SignatureSet
from detector_core.verdict import Candidate, Equipment

_OFF_SIGMAS = 4.5  # a device nearer than this to its reported place is not listed

Listing = tuple[tuple[Equipment, ...], list[Candidate]]


class EquipmentList:
    """A large grid lists hundreds, and one or two change at a time. Only those are written anew."""

    def __init__(self, scorer: Scorer, candidate: Callable[[int, int, bool], Candidate]) -> None:
        self._scorer = scorer
        self._candidate = candidate
        self._signatures: SignatureSet | None = None
        self._settings = self._reported = self._least = NO_NUMBERS
        self._entries: list[Equipment | None] = []
        self._q_meters: dict[int, list[Candidate]] = {}  # by place among the free devices
        self._listing: Listing = (), []

    def __call__(self, signatures: SignatureSet, score: Score) -> Listing:
        """With the Q meters whose errors would do as well as the banks that history never saw
        switch."""
        settings = score.settings
        if not len(settings):
            return (), []
        if signatures is not self._signatures:
            self._start(signatures)
        if settings is self._settings and score.reported is self._reported:
            return self._listing
        changed = (settings != self._settings) | (score.reported != self._reported)
        for k in changed.nonzero()[0].tolist():
            facts = signatures.free.item(k), score.reported.item(k), settings.item(k)
            self._entries[k] = self._describe(*facts) if abs(facts[2]) > self._least[k] else None
        self._settings = settings
        self._reported = score.reported
        meters = [each for k, own in self._q_meters.items() if self._entries[k] for each in own]
        self._listing = tuple(filter(None, self._entries)), meters
        return self._listing

    def _start(self, signatures: SignatureSet) -> None:
        devices = self._scorer.devices
        rows = self._scorer.estimator.measurement
        free = signatures.free
        self._signatures = signatures
        self._settings = self._reported = np.full(len(free), np.nan)
        self._least = np.maximum(
            devices.smallest_move(free), _OFF_SIGMAS * signatures.setting_sigma
        )
        self._entries = [None] * len(free)
        self._q_meters = {}
        for k in np.flatnonzero(~np.isin(free, self._scorer.initial.free)).tolist():
            own = (rows.kind == Kind.Q_INJ) & (rows.bus == free[k] - devices.first_shunt)
            self._q_meters[k] = [
                self._candidate(METER, row, False) for row in own.nonzero()[0].tolist()
            ]

    def _describe(self, device: int, reported: float, setting: float) -> Equipment:
        branch, bus = self._scorer.devices.place(device)
        if branch:
            ratio = float(reported * np.exp(setting))
            return Equipment(kind="tap", branch=branch, reported=reported, estimated=ratio)
        base = self._scorer.estimator.measurement.network.base_mva
        mvar = (reported + setting) * base
        return Equipment(kind="shunt", bus=bus, reported=reported * base, estimated=mvar)
