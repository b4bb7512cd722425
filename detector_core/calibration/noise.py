"""What the residuals of clean history say of each meter's sigma and bias."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from detector_core.arrays import Bools, Floats, Ints
from detector_core.calibration.learning import NO_ESTIMATE
from detector_core.calibration.screening import columns
from detector_core.detection.sequential.scorer import Scorer
from detector_core.errors import InputError
from detector_core.estimation.covariance import Covariance, residual_variances
from detector_core.estimation.gain import Gain
from detector_core.estimation.projection import Projector
from detector_core.grid.meters import Kind
from detector_core.signatures.signature_set import SignatureSet
from detector_core.signatures.whitening import RIDGE

_PASSES = 12
_CLIP = 4.0  # robust standard deviations, beyond which a residual counts as an outlier
# A meter whose residual keeps less of its error than this says too little about its own noise.
_CHECKED = 0.05
_QUIETEST = 0.1  # of the stated sigma; a history quieter than that is not real
FEWEST_READINGS = 20


def residuals_of(scorer: Scorer, snapshots: Iterable[Floats]) -> Floats:
    """Snapshots × rows, in pu, and NaN where there was no reading."""
    rows = []
    assumed = scorer.initial
    count = 0
    complete = np.count_nonzero(scorer.estimator.framer.weight)
    for values in snapshots:
        if np.isnan(values[scorer.stations.station >= 0]).all():
            continue
        look = scorer.look(values.astype(np.float64), assumed)
        count = count + 1
        estimate = look.cleaned.estimate
        if estimate.converged and estimate.dof > 0:
            assumed = replace(assumed, settings=look.settings)
            weight = estimate.frame.weight
            present = np.count_nonzero(weight)
            # With readings missing, each residual that remains keeps less of its error.
            gain = np.sqrt((estimate.dof + complete - present) / complete * present / estimate.dof)
            rows.append(
                (look.cleaned.residual * gain / np.where(weight > 0, weight, np.nan)).astype(
                    np.float32
                )
            )
    if len(rows) < max(count / 2, 2):
        raise InputError(
            f"only {len(rows)} of {count} snapshots of history can be estimated; {NO_ESTIMATE}"
        )
    return np.array(rows)


@dataclass(frozen=True, eq=False)
class Sizes:
    """Per row."""

    scale: Floats  # the true sigma over the one that the residuals were made with
    mean: Floats  # in pu
    known: Bools  # it had enough readings


def learn_sizes(signatures: SignatureSet, kind: Ints, residuals: Floats, fixed: Bools) -> Sizes:
    """The sigmas under which the residuals are likeliest. The `fixed` rows keep theirs.

    A residual is an error too, up to a change of state. So each pass only projects it again.
    Where two meters check only each other, just the sum of their variances can be known. Each is
    therefore moved in proportion to its share of that sum, from a start common to its kind.
    """
    weight = signatures.weight
    present = np.isfinite(residuals)
    count = present.sum(axis=0)
    known = (count >= FEWEST_READINGS) & (kind <= Kind.I_FLOW) & (weight > 0) & ~fixed
    errors = clipped(residuals * weight.astype(np.float32))
    mean = errors.sum(axis=0) / np.maximum(count, 1)
    errors -= mean * present
    reproject = _Reweigher(signatures)
    scale = np.ones(len(weight))
    kinds = [known & own for own in (kind == Kind.VM, kind == Kind.VA, kind > Kind.VA)]
    for number in range(_PASSES):
        energy, kept = reproject(errors, present, scale)
        ratio = energy / np.maximum(count, 1) / np.maximum(kept, 1e-9)
        logs = np.log(np.maximum(ratio, 1e-6))
        checked = known & (kept > _CHECKED)
        before = scale.copy()
        if number < 2:
            for own in kinds:
                scale[own] *= (
                    np.exp(np.median(logs[own & checked]) / 2) if (own & checked).any() else 1
                )
        else:
            scale[known] *= np.exp(np.minimum(1.3 * kept, 1) * logs / 2)[known]
        # Zero injections are weighted by the typical power meter.
        scale[kind == Kind.ZERO_INJECTION] = np.median(scale[kinds[2]]) if kinds[2].any() else 1
        scale = np.maximum(scale, _QUIETEST)
        if number >= 2 and np.abs(np.log(scale / before)).max() < 0.02:
            break
    for own in kinds:
        if (own & checked).any():
            logs = 2 * np.log(scale)
            noise = 2 / float(np.median(count[own & checked]))
            scale[own] = np.exp(
                shrink(logs, float(np.median(logs[own & checked])), noise, own & checked) / 2
            )[own]
    return Sizes(scale, np.where(known, mean / np.where(known, weight, 1), 0.0), known)


class _Reweigher:
    """The residuals' energy and the diagonal of P, with each row's sigma scaled."""

    def __init__(self, signatures: SignatureSet) -> None:
        self._rows = signatures.hypotheses.project.jacobian
        self._pinned = signatures.pinned
        self._gain = Gain(signatures.hypotheses.project.gain.structure, RIDGE)

    def __call__(self, errors: Floats, present: Bools, scale: Floats) -> tuple[Floats, Floats]:
        self._gain.refactor(self._rows.data, 1 / scale, self._pinned)
        project = Projector(self._rows.weighted(self._rows.data, 1 / scale), self._gain)
        energy = np.zeros(len(scale))
        for error, there in zip(errors, present, strict=True):
            energy += project(error / scale) ** 2 * there
        return energy, residual_variances(project.jacobian, Covariance.of(self._gain))


def clipped(series: Floats) -> Floats:
    """Each column with its outliers at its median, and with zero where it has no value."""
    inside = np.nan_to_num(series)
    for column, values in columns(series):
        if len(known := np.sort(values[np.isfinite(values)])):
            centre = (known[len(known) // 2] + known[(len(known) - 1) // 2]) / 2
            # The 80th percentile, unlike the median, survives readings rounded to about a sigma.
            rank = round(0.8 * (len(known) - 1))
            limit = _CLIP * np.partition(np.abs(known - centre), rank)[rank] / 1.2816
            inside[np.abs(values - centre) > limit, column] = centre
    return inside


def shrink(values: Floats, centre: float, noise: float, typical: Bools) -> Floats:
    """Empirical Bayes, limited so that no value moves by more than two standard errors."""
    offset = values - centre
    spread = max(float(np.median(offset[typical] ** 2)) / 0.455, noise)
    limit = 2 * np.sqrt(noise)
    return values - np.clip(offset * noise / spread, -limit, limit)
