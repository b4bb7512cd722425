"""From the tracks and the score to what a verdict says: attacks, faults and their alternatives."""

from dataclasses import replace

import numpy as np

from detector_core.arrays import Floats
from detector_core.detection.evidence import Evidence, Track
from detector_core.detection.report import Decision, Names
from detector_core.detection.score import Score
from detector_core.detection.sequential.scorer import Scorer
from detector_core.detection.sequential.sizing import Size, measure
from detector_core.grid.meters import Kind
from detector_core.model import Site
from detector_core.signatures.hypotheses import ATTACK, BRANCH, METER, Hypotheses
from detector_core.signatures.identification import Identification
from detector_core.signatures.signature_set import SignatureSet
from detector_core.verdict import Attack, Candidate, Equipment, FrozenStation

_OFF_SIGMAS = 4.5  # a device nearer than this to its reported place is not listed


class Decider:
    def __init__(self, site: Site, scorer: Scorer) -> None:
        self._network = site.network
        self._names = Names(site)
        self._scorer = scorer
        self._listed: tuple[bytes, tuple[Equipment, ...]] = b"", ()

    def decide(
        self,
        signatures: SignatureSet,
        evidence: Evidence,
        found: Identification,
        score: Score,
        hidden: list[bool],
        jump: Floats,
    ) -> tuple[Evidence, Decision]:
        """`hidden` marks the tracks that the missing readings hide. `jump` is how far each row's
        reading is from its recent average, in sigmas."""
        faults = len(score.dead) + len(evidence.frozen) + len(score.overruled)
        if not (evidence.tracks or faults or len(score.settings)):
            return evidence, Decision(found.statistic, complete=not found.unexplained)
        hypotheses = signatures.hypotheses
        sizes = dict[int, Size]()
        if any(hypotheses.is_attack(t.hypothesis) for t in evidence.tracks):
            evidence, sizes = measure(hypotheses, evidence, [not unseen for unseen in hidden], jump)
        suspect = ~(score.flowing & signatures.circuit.closed) if evidence.tracks else None
        tracks = list(evidence.tracks)
        attacks = []
        chosen = []
        alternatives = []
        for place, track in enumerate(evidence.tracks):
            kind = hypotheses.subject(track.hypothesis)[0]
            if not track.confirmed or (hidden[place] and kind != ATTACK):
                continue
            ranked = [track.hypothesis, *found.findings[place].alternatives]
            if kind == BRANCH and suspect is not None:  # branches in series leave one residual
                ranked.sort(
                    key=lambda k: (
                        hypotheses.subject(k)[0] != BRANCH or not suspect[hypotheses.subject(k)[1]]
                    )
                )
            if kind == ATTACK:
                tracks[place] = track = self._named(signatures, track)
                assert track.plant is not None
                ranked = [track.plant, *signatures.group(track.plant), *ranked]
                attacks.append(self._attack(signatures, track, sizes[place]))
            chosen.append(self.candidate(hypotheses, ranked[0], True))
            alternatives += self._other_parts(hypotheses, ranked)
            others = (k for k in ranked if hypotheses.subject(k) != hypotheses.subject(ranked[0]))
            alternatives += [self.candidate(hypotheses, k, False) for k in others]
        chosen.sort(key=lambda candidate: candidate.kind != "attack")
        if faults:
            meters = np.concatenate([score.dead, self._scorer.stations.rows(evidence.frozen)])
            named = np.concatenate(
                [hypotheses.of_meter(meters), hypotheses.of_branch(score.overruled)]
            )
            chosen += [self.candidate(hypotheses, k, True) for k in named.tolist()]
        equipment = self._equipment(signatures, score) if len(score.settings) else ()
        if len(evidence.free) > len(self._scorer.initial.free):
            alternatives += self._in_place_of_shunts(equipment)
        if attacks:
            evidence = replace(evidence, tracks=tuple(tracks))
        return evidence, Decision(
            found.statistic,
            tuple(attacks),
            tuple(dict.fromkeys(chosen + alternatives)),
            not found.unexplained,
            self.frozen_stations(evidence, score),
            equipment,
        )

    def candidate(self, hypotheses: Hypotheses, hypothesis: int, chosen: bool) -> Candidate:
        kind, which = hypotheses.subject(hypothesis)
        if kind == ATTACK:
            return Candidate(kind="attack", bus=self._names.buses[which], chosen=chosen)
        if kind == METER:
            return Candidate(kind="bad_meter", meter=self._names.meter(which), chosen=chosen)
        branch, bus = self._scorer.devices.place(
            which if kind == BRANCH else int(self._scorer.devices.candidates[which])
        )
        return Candidate(kind="model_mismatch", branch=branch, bus=bus, chosen=chosen)

    def frozen_stations(self, evidence: Evidence, score: Score) -> tuple[FrozenStation, ...]:
        if not len(evidence.frozen):
            return ()
        gaps = dict(zip(evidence.frozen.tolist(), score.frozen_mw.tolist(), strict=False))
        return tuple(
            FrozenStation(
                bus=int(self._network.buses.number[bus]),
                duration=int(evidence.repeats[bus]),
                hidden_mw=gaps[bus] if np.isfinite(gaps.get(bus, np.nan)) else None,
            )
            for bus in evidence.frozen.tolist()
        )

    def _named(self, signatures: SignatureSet, track: Track) -> Track:
        generator = signatures.hypotheses.subject(track.hypothesis)[1]
        return (
            track if track.plant in signatures.group(generator) else replace(track, plant=generator)
        )

    def _attack(self, signatures: SignatureSet, track: Track, size: Size) -> Attack:
        names = self._names
        assert track.plant is not None
        return names.attack(
            track.plant,
            hidden_mw=size.hidden_mw,
            hidden_mw_interval=size.interval,
            onset=track.onset,
            duration=track.duration,
            suspect_meters=tuple(names.meter(row) for row in size.forged),
            group=tuple(sorted(names.buses[k] for k in signatures.group(track.plant))),
            changed=size.changed,
        )

    def _other_parts(self, hypotheses: Hypotheses, causes: list[int]) -> list[Candidate]:
        """An error in a sum can be that of any meter in it."""
        rows = [hypotheses.row_of(k) for k in causes if hypotheses.is_meter(k)]
        meters = self._scorer.estimator.measurement.meters
        parts = [part for row in rows for part in meters.parts_of(row).tolist() if part != row]
        return [Candidate(kind="bad_meter", meter=meters.ids[k], chosen=False) for k in parts]

    def _in_place_of_shunts(self, equipment: tuple[Equipment, ...]) -> list[Candidate]:
        """A bank that history never saw switch could as well be an error of its bus's Q meter."""
        rows = self._scorer.estimator.measurement
        scorer = self._scorer
        banks = [self._network.bus_index[each.bus] for each in equipment if each.bus is not None]
        new = np.setdiff1d(banks, scorer.initial.free - scorer.devices.first_shunt)
        meters = np.flatnonzero((rows.kind == Kind.Q_INJ) & np.isin(rows.bus, new)).tolist()
        return [
            Candidate(kind="bad_meter", meter=self._names.meter(k), chosen=False) for k in meters
        ]

    def _equipment(self, signatures: SignatureSet, score: Score) -> tuple[Equipment, ...]:
        key = signatures.free.tobytes() + score.settings.tobytes() + score.reported.tobytes()
        if key != self._listed[0]:
            listed = []
            base = self._network.base_mva
            least = self._scorer.devices.smallest_move(signatures.free)
            least = np.maximum(least, _OFF_SIGMAS * signatures.setting_sigma)
            for k in np.flatnonzero(np.abs(score.settings) > least):
                branch, bus = self._scorer.devices.place(int(signatures.free[k]))
                reported = float(score.reported[k])
                setting = float(score.settings[k])
                listed.append(
                    Equipment(
                        kind="tap",
                        branch=branch,
                        reported=reported,
                        estimated=float(reported * np.exp(setting)),
                    )
                    if branch
                    else Equipment(
                        kind="shunt",
                        bus=bus,
                        reported=reported * base,
                        estimated=(reported + setting) * base,
                    )
                )
            self._listed = key, tuple(listed)
        return self._listed[1]
