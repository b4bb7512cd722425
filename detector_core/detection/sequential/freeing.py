"""A tap or shunt that is seen to move is set free: it is estimated with the state from then on."""

import numpy as np

from detector_core.detection.evidence import Evidence
from detector_core.detection.sequential.following import carry_over
from detector_core.detection.sequential.scorer import Scorer
from detector_core.signatures.devices import Devices
from detector_core.signatures.hypotheses import DEVICE, Hypotheses
from detector_core.signatures.identification import Identification


def with_moved_devices_free(
    scorer: Scorer, hypotheses: Hypotheses, evidence: Evidence, found: Identification
) -> Evidence:
    if not (moved := _moved(scorer.devices, hypotheses, evidence, found)):
        return evidence
    free = np.union1d(evidence.free, list(moved.values())).astype(np.int64)
    settings = np.zeros(len(free))
    settings[np.searchsorted(free, evidence.free)] = evidence.settings
    freed = scorer.view(evidence.switched, free).signatures.hypotheses
    return carry_over(evidence, hypotheses, freed, set(moved)).but(free=free, settings=settings)


def _moved(
    devices: Devices, hypotheses: Hypotheses, evidence: Evidence, found: Identification
) -> dict[int, int]:
    """The devices, by the hypothesis of their track."""
    moved = {}
    for track, finding in zip(evidence.tracks, found.findings, strict=True):
        if not track.confirmed or hypotheses.is_attack(track.hypothesis):
            continue
        for cause in (track.hypothesis, *finding.alternatives):
            kind, which = hypotheses.subject(cause)
            if kind == DEVICE:
                device = int(devices.candidates[which])
                setting = track.amplitude / hypotheses.length[cause]
                if cause == track.hypothesis or devices.is_one_move(device, setting):
                    moved[track.hypothesis] = device
                    break
    return moved
