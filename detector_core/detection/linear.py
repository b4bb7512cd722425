"""The paper's Algorithm 1, on any linear system  z = H·x + noise."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from detector_core.arrays import NO_INDICES, Floats
from detector_core.detection.evidence import Evidence
from detector_core.detection.lasso import Lasso
from detector_core.detection.paper import quantile_rule
from detector_core.detection.report import chi2_threshold
from detector_core.detection.sequential.threshold import find_threshold
from detector_core.detection.sequential.tracker import Observation, Tracker
from detector_core.errors import InputError, NotConvergedError
from detector_core.estimation.gain import Structure
from detector_core.estimation.projection import SparseRows
from detector_core.model import METHODS
from detector_core.signatures.causes import broken_meters
from detector_core.signatures.hypotheses import Hypotheses, Variant
from detector_core.signatures.identification import Identifier
from detector_core.signatures.whitening import Signatures, Whitener, projector
from detector_core.verdict import Attack, Candidate, Status, Verdict

_VISIBLE = 1e-9  # of a column's energy; less than this in the residual is rounding
_MAX_LITERAL_ROUNDS = 100_000


class LinearDetector:
    """Region i has the states `states[i]` (S_i) and the forged sensors `forged[i]` (M_i).

    Verdicts name regions and sensors by position, from 0. `sigma` is the sensors' noise.
    Thresholds come from `history` (clean rows of z) if it is given, or else from `sigma`.
    With `method="sequential"`, evidence accumulates and single sensors compete with regions.
    """

    def __init__(
        self,
        H: ArrayLike,
        forged: Sequence[Sequence[int]],
        states: Sequence[Sequence[int]],
        sigma: ArrayLike = 1.0,
        *,
        method: str = "paper",
        arl0: float = 200.0,
        history: ArrayLike | None = None,
        seed: int = 0,
    ) -> None:
        matrix, self._sigma = _checked(H, forged, states, sigma)
        if method not in METHODS:
            raise InputError(f"expected {' or '.join(METHODS)}, got {method!r}", field="method")
        if not 2 <= arl0 < np.inf:
            raise InputError(f"expected 2 or more snapshots, got {arl0}", field="arl0")
        self.method = method
        self.arl0 = arl0
        self._jacobian = matrix / self._sigma[:, None]
        self._estimate = np.linalg.pinv(self._jacobian)
        self._projector = np.eye(len(matrix)) - self._jacobian @ self._estimate
        self._dof = round(float(np.trace(self._projector)))
        self._start = np.cumsum([0, *map(len, states)])
        self._design = self._standardised_design(forged, states)
        self._lasso = Lasso.from_gram(self._start, self._design.T @ self._projector @ self._design)

        rng = np.random.default_rng(seed)
        if history is None:
            draws = quantile_rule.simulated_draws(arl0, len(matrix)) if method == "paper" else 1000
            clean = rng.standard_normal((draws, len(matrix)))
        else:
            clean = np.array([self._whitened(z) for z in np.asarray(history)])
        correlations = clean @ self._projector @ self._design
        self.penalty = quantile_rule.median_penalty(correlations[:2000], self._start)
        self._evidence = Evidence()
        self._tracker = None
        if method == "paper":
            maxima = np.array([self._lasso.norms(self._fit(u)).max() for u in correlations])
            rule = quantile_rule.clean_mean_and_threshold(maxima, self.penalty, arl0)
            self._clean_mean, self.threshold = rule
        else:
            hypotheses = self._hypotheses()
            self.threshold = find_threshold(hypotheses, arl0, rng)
            self._tracker = Tracker(Identifier(hypotheses), self.threshold)

    def step(self, z: ArrayLike) -> Verdict:
        residual = self._projector @ self._whitened(z)
        norms = self._lasso.norms(self._fit(residual @ self._design))
        if self._tracker is None:
            statistic = float(norms.max()) / self._clean_mean
            regions = [int(norms.argmax())] * (statistic > self.threshold)
            sensors = []
        else:
            seen = Observation(residual.astype(np.float32))
            hypotheses = self._tracker.hypotheses
            self._evidence, identified = self._tracker.advance(self._evidence, seen)
            statistic = identified.statistic
            found = [track.hypothesis for track in self._evidence.tracks if track.confirmed]
            regions = [k for k in found if hypotheses.is_attack(k)]
            sensors = [str(hypotheses.row_of(k)) for k in found if not hypotheses.is_attack(k)]
        status: Status = "attack" if regions else "bad_meter" if sensors else "normal"
        return Verdict(
            timestamp=None,
            status=status,
            alarm=bool(regions),
            location=regions[0] if regions else None,
            attacks=tuple(Attack(bus=region) for region in regions),
            candidates=(
                *(Candidate(kind="attack", bus=region) for region in regions),
                *(Candidate(kind="bad_meter", meter=sensor) for sensor in sensors),
            ),
            beta_norms=dict(enumerate(norms.tolist())),
            statistic=statistic,
            threshold=self.threshold,
            chi2=float(residual @ residual),
            chi2_dof=self._dof,
            chi2_threshold=chi2_threshold(self._dof, self.arl0),
            model="linear",
        )

    def reset(self) -> None:
        """Forget the accumulated evidence."""
        self._evidence = Evidence()

    def beta(self, z: ArrayLike, *, literal: bool = False) -> Floats:
        """β of all regions in turn, in standard deviations of its own noise.

        With `literal` it is found as the paper writes it, by estimating x from z − Bβ and fitting β
        to z − Hx by turns. Otherwise B is projected off the columns of H, and one fit is enough.
        """
        whitened = self._whitened(z)
        if not literal:
            return self._fit(whitened @ self._projector @ self._design)
        lasso = Lasso.from_gram(self._start, self._design.T @ self._design)
        x = self._estimate @ whitened
        for _ in range(_MAX_LITERAL_ROUNDS):
            u = (whitened - self._jacobian @ x) @ self._design
            beta = lasso.solve(u, self.penalty, self.penalty, 1e-11).beta
            before = x
            x = self._estimate @ (whitened - self._design @ beta)
            if np.abs(self._jacobian @ (x - before)).max() < 1e-9:
                return beta
        raise NotConvergedError("the alternation did not settle")

    def _fit(self, u: Floats) -> Floats:
        fit = self._lasso.solve(u, self.penalty, self.penalty)
        if not fit.converged:
            raise NotConvergedError(f"the lasso stopped {fit.violation:.1e} short of optimal")
        return fit.beta

    def _whitened(self, z: ArrayLike) -> Floats:
        readings = np.asarray(z, dtype=np.float64)
        if readings.shape != self._sigma.shape or not np.isfinite(readings).all():
            raise InputError(f"expected {len(self._sigma)} finite readings", field="z")
        return readings / self._sigma

    def _standardised_design(
        self, forged: Sequence[Sequence[int]], states: Sequence[Sequence[int]]
    ) -> Floats:
        blocks = [self._jacobian[:, list(own)] for own in states]
        for block, sensors in zip(blocks, forged, strict=True):
            block[list(sensors)] = 0.0
        design = np.hstack(blocks)
        seen = np.sum((self._projector @ design) ** 2, axis=0)
        visible = seen > _VISIBLE * np.sum(design**2, axis=0)
        return np.divide(design, np.sqrt(seen), out=np.zeros_like(design), where=visible)

    def _hypotheses(self) -> Hypotheses:
        # Any scale of the states gives the same residuals; this one dwarfs the ridge on G.
        lengths = np.maximum(np.linalg.norm(self._jacobian, axis=0), 1e-300)
        scaled = np.pad(self._jacobian * (1e4 / lengths), ((0, 0), (0, len(lengths) % 2)))
        jacobian = sparse.csr_array(np.ones(scaled.shape))  # in full, since G works on pairs
        jacobian.data = scaled.ravel()
        regions = sparse.csr_array(self._design.T)
        rows = len(self._sigma)
        values = np.concatenate([(0.0, 1.0), regions.data])
        regions.data = np.arange(2.0, len(values))  # positions in the values
        attacks = Signatures(regions, np.diff(self._start), np.zeros(self._start[-1]))
        whitener = Whitener([attacks, broken_meters(np.ones(rows), rows)])
        project = projector(Structure.of(jacobian), SparseRows.of(jacobian), NO_INDICES)
        return Hypotheses([Variant(1.0, 0)], whitener.counts, whitener.whiten(values, project))


def _checked(
    H: ArrayLike, forged: Sequence[Sequence[int]], states: Sequence[Sequence[int]], sigma: ArrayLike
) -> tuple[Floats, Floats]:
    matrix = np.asarray(H, dtype=np.float64)
    spread = np.asarray(sigma, dtype=np.float64)
    if matrix.ndim != 2 or not np.isfinite(matrix).all():
        raise InputError("expected a finite matrix of sensors × states", field="H")
    if spread.shape not in ((), matrix.shape[:1]) or not np.all((spread > 0) & (spread < np.inf)):
        raise InputError("expected one positive number, or one per sensor", field="sigma")
    if len(forged) != len(states) or not len(states):
        raise InputError("expected one set of sensors and one of states per region", field="forged")
    for name, sets, end in (("forged", forged, len(matrix)), ("states", states, matrix.shape[1])):
        if any(not 0 <= index < end for own in sets for index in own):
            raise InputError(f"expected positions from 0 to {end - 1}", field=name)
    return matrix, np.broadcast_to(spread, matrix.shape[:1])
