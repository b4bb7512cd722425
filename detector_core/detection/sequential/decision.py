"""From the tracks and the score to what a verdict says: attacks, faults and their alternatives."""

from functools import cache, lru_cache

import numpy as np

from detector_core.arrays import Bools, Floats
from detector_core.detection.evidence import Evidence, Track
from detector_core.detection.report import Decision, Names
from detector_core.detection.score import Score
from detector_core.detection.sequential.equipment import EquipmentList
from detector_core.detection.sequential.scorer import Scorer
from detector_core.detection.sequential.sizing import Size, Sizer, is_sized
from detector_core.model import Site
from detector_core.signatures.hypotheses import ATTACK, BRANCH, METER, Hypotheses
from detector_core.signatures.identification import Identification
from detector_core.signatures.signature_set import SignatureSet
from detector_core.verdict import Attack, Candidate, FrozenStation

_MOST_UNEXPLAINED = 20  # buses


class Decider:
    def __init__(self, site: Site, scorer: Scorer) -> None:
        self._network = site.network
        self._names = Names(site)
        self._scorer = scorer
        self._candidate = cache(self._name)
        self._equipment = EquipmentList(scorer, self._candidate)
        self._broken = cache(self._broken_meter)
        self._topology: tuple[SignatureSet, Sizer] | None = None
        self._listing = lru_cache(maxsize=512)(self._list)
        self._meter_names = lru_cache(maxsize=256)(self._name_meters)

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
        exhausted = bool(found.unexplained or len(score.unexplained))
        if not (evidence.tracks or faults or len(score.settings) or exhausted):
            return evidence, Decision(found.statistic)
        hypotheses = signatures.hypotheses
        attacks: tuple[Attack, ...] = ()
        if any(is_sized(hypotheses, track) for track in evidence.tracks):
            evidence, attacks = self._attacks(signatures, evidence, hidden, jump)
        chosen: list[Candidate] = []
        alternatives: list[Candidate] = []
        for track, finding, unseen in zip(evidence.tracks, found.findings, hidden, strict=True):
            is_attack = hypotheses.is_attack(track.hypothesis)
            if not track.confirmed or (unseen and not is_attack):
                continue
            ranked = (track.hypothesis, *finding.alternatives)
            if is_attack:
                assert track.plant is not None
                ranked = (track.plant, *signatures.group(track.plant), *ranked)
            elif hypotheses.subject(track.hypothesis)[0] == BRANCH:
                ranked = _likeliest_branch_first(signatures, ranked, score.flowing)
            best, others = self._listing(tuple(map(hypotheses.subject, ranked)))
            chosen.insert(
                sum(c.kind == "attack" for c in chosen) if is_attack else len(chosen), best
            )
            alternatives += others
        equipment, in_their_place = self._equipment(signatures, score)
        alternatives += in_their_place
        unread: list[Candidate] = []  # which may be thousands, and are in no other list
        if faults:
            unread += map(self._broken, score.dead.tolist())
            if len(evidence.frozen):
                unread += map(self._broken, self._scorer.stations.rows(evidence.frozen).tolist())
            chosen += [self._candidate(BRANCH, k, True) for k in score.overruled.tolist()]
        return evidence, Decision(
            found.statistic,
            attacks,
            (*dict.fromkeys(chosen), *unread, *dict.fromkeys(alternatives)),
            frozen_stations=self.frozen_stations(evidence, score),
            equipment=equipment,
            budget_exhausted=exhausted,
            unexplained_buses=self._unexplained(hypotheses, found, score) if exhausted else (),
        )

    def candidate(self, hypotheses: Hypotheses, hypothesis: int, chosen: bool) -> Candidate:
        return self._candidate(*hypotheses.subject(hypothesis), chosen)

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

    def _name(self, kind: int, which: int, chosen: bool) -> Candidate:
        if kind == ATTACK:
            return Candidate(kind="attack", bus=self._names.buses[which], chosen=chosen)
        if kind == METER:
            return Candidate(kind="bad_meter", meter=self._names.meter(which), chosen=chosen)
        branch, bus = self._scorer.devices.place(
            which if kind == BRANCH else int(self._scorer.devices.candidates[which])
        )
        return Candidate(kind="model_mismatch", branch=branch, bus=bus, chosen=chosen)

    def _broken_meter(self, row: int) -> Candidate:
        return self._name(METER, row, True)

    def _name_meters(self, rows: tuple[int, ...]) -> tuple[str, ...]:
        return tuple(map(self._names.meter, rows))

    def _list(self, ranked: tuple[tuple[int, int], ...]) -> tuple[Candidate, list[Candidate]]:
        """The first of these subjects, and its alternatives."""
        meters = self._scorer.estimator.measurement.meters
        # An error in a sum can be that of any meter in it.
        rows = [row for kind, row in ranked if kind == METER]
        others = [(METER, k) for row in rows for k in meters.parts_of(row).tolist() if k != row]
        others += [subject for subject in ranked if subject != ranked[0]]
        listed = [self._candidate(*subject, False) for subject in dict.fromkeys(others)]
        return self._candidate(*ranked[0], True), listed

    def _attacks(
        self, signatures: SignatureSet, evidence: Evidence, hidden: list[bool], jump: Floats
    ) -> tuple[Evidence, tuple[Attack, ...]]:
        if self._topology is None or self._topology[0] is not signatures:
            self._topology = signatures, Sizer(signatures.hypotheses)
        tracks, sizes = self._topology[1].measure(evidence, hidden, jump)
        attacks = []
        for place, size in sizes.items():
            if (track := tracks[place]).confirmed:
                generator = signatures.hypotheses.subject(track.hypothesis)[1]
                if track.plant not in signatures.group(generator):
                    tracks[place] = track = track.but(plant=generator)
                attacks.append(self._attack(signatures, track, size))
        return evidence.but(tracks=tuple(tracks)), tuple(attacks)

    def _attack(self, signatures: SignatureSet, track: Track, size: Size) -> Attack:
        names = self._names
        assert track.plant is not None
        return names.attack(
            track.plant,
            hidden_mw=size.hidden_mw,
            hidden_mw_interval=size.interval,
            onset=track.onset,
            duration=track.duration,
            suspect_meters=self._meter_names(size.forged),
            group=tuple(sorted([names.buses[k] for k in signatures.group(track.plant)])),
            changed=size.changed,
        )

    def _unexplained(
        self, hypotheses: Hypotheses, found: Identification, score: Score
    ) -> tuple[int, ...]:
        bus = self._scorer.estimator.measurement.bus
        places = [
            self._network.generator_buses[hypotheses.subject(k)[1]]
            if hypotheses.is_attack(k)
            else bus[hypotheses.rows_of(k)[0]]
            for k in found.unexplained
        ]
        numbers = self._network.buses.number[places or bus[score.unexplained]]
        return tuple(dict.fromkeys(numbers.tolist()))[:_MOST_UNEXPLAINED]


def _likeliest_branch_first(
    signatures: SignatureSet, ranked: tuple[int, ...], flowing: Bools
) -> tuple[int, ...]:
    """Branches in series leave one residual, but one that is closed and shows a flow is right."""

    def is_right(k: int) -> bool:
        kind, which = signatures.hypotheses.subject(k)
        return kind != BRANCH or bool(flowing[which] and signatures.circuit.closed[which])

    return tuple(sorted(ranked, key=is_right))
