"""How far forged meters pull the estimate of each plant's output.

An error e in the readings moves the estimate by G⁻¹·Hᵀ·e. That hides a part of an attack at its own
plant, and lays another part to the honest plants next door.
"""

from functools import lru_cache

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.detection.evidence import Track
from detector_core.grid.circuit import State
from detector_core.model import Site
from detector_core.signatures.signature_set import SignatureSet
from detector_core.verdict import Attack

_ATTACKS_KEPT = 256


class Pull:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._positions = site.network.generator_buses
        self._buses = site.network.buses.number[self._positions].tolist()
        self._signatures: SignatureSet | None = None
        self._per_mw = lru_cache(maxsize=_ATTACKS_KEPT)(self._solve)

    def mw(
        self,
        signatures: SignatureSet,
        tracks: tuple[Track, ...],
        attacks: tuple[Attack, ...],
        absent: Ints,
    ) -> Floats:
        """Per plant, for the attacks that leave a residual. `absent` rows had no say."""
        if signatures is not self._signatures:
            self._signatures = signatures
            self._per_mw.cache_clear()
        hypotheses = signatures.hypotheses
        hidden = {one.bus: one.hidden_mw for one in attacks if one.seen_by == "residuals"}
        pull = np.zeros(len(self._buses))
        for track in tracks:
            if track.plant is not None and (mw := hidden.pop(self._buses[track.plant], None)):
                on_output = hypotheses.variant(track.hypothesis).power
                assert on_output is not None
                attack = hypotheses.sibling(track.plant, on_output)
                unread = hypotheses.absent_near([attack], absent) if len(absent) else ()
                pull += mw * self._per_mw(attack, unread)
        return pull

    def _solve(self, attack: int, unread: tuple[int, ...]) -> Floats:
        """The pull of one hidden MW, about the base case."""
        assert self._signatures is not None
        hypotheses = self._signatures.hypotheses
        hides_mw = hypotheses.mw[hypotheses.columns(attack)]
        if not hides_mw.any():
            return np.zeros(len(self._buses))
        error = hypotheses.error([attack], 1 / hides_mw)
        project = hypotheses.project
        if unread:  # to leave a meter out is to give it the error that leaves it no residual
            amounts = hypotheses.fit(hypotheses.span(unread), project(error)[:, None])
            error = error - hypotheses.error(unread, amounts[:, 0])
        x = self._site.x
        shift = project.solve(project.jacobian.transposed_times(error))[: len(x)]
        injections = self._signatures.flow.injections
        moved = injections(State.from_vector(x + shift)) - injections(State.from_vector(x))
        return moved.real[self._positions] * self._site.network.base_mva
