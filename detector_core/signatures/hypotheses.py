"""Every cause that could explain a residual, and how the causes overlap.

Attacks come first, in several variants per generator; then one hypothesis per meter, that it is
broken; then one per branch, a topology error; then one per tap or shunt, that it has moved.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

import numpy as np
from scipy.special import chdtri

from detector_core.arrays import NO_INDICES, Bools, Floats, Ints
from detector_core.signatures.blocks import combine, correlate
from detector_core.signatures.cache import SizedCache
from detector_core.signatures.significance import Noise, count_beyond, screen
from detector_core.signatures.whitening import Whitened

ATTACK, METER, BRANCH, DEVICE = range(4)
# Prior weights, beside those of the attack variants. A broken meter ranks below an attack on
# output and above one on voltage, which settles the cases that the data cannot.
_METER_PRIOR, _BRANCH_PRIOR, _DEVICE_PRIOR = 0.1, 0.05, 0.08
# Overlaps below this are dropped. Gross errors are capped so that the loss stays under a sigma.
_FAINT = 1e-4
_CACHE_BYTES_PER_ROW = 600
# Missing readings are fitted beside a cause if they overlap it this much, up to this many.
_ABSENT_CLOSENESS, _MOST_ABSENT = 0.05, 40
_YIELDING_RIDGE = 5e-3  # on a unit diagonal

Index = TypeVar("Index", int, Ints)


@dataclass(frozen=True)
class Variant:
    """One way to attack a generator. `wider`, `power` and `voltage` number other variants."""

    prior: float
    wider: int  # spans this one and whatever it gets wrong
    power: int | None = None  # its coefficient is the hidden MW
    voltage: int | None = None
    credit: float = 1.0  # on its χ², for the share of a real attack that it is known to miss
    by_slack: bool = False  # such variants come last


@dataclass(frozen=True, eq=False)
class Correlation:
    """SᵀP·S_k of one hypothesis k, for the columns of S where it is not faint."""

    columns: Ints
    overlap: Floats  # those columns × the columns of k
    touched: Ints  # the hypotheses that own them
    closeness: Floats  # per touched hypothesis: the norm of its overlap, 1 for a full match

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in vars(self).values())

    def closeness_to(self, others: Ints) -> Floats:
        if not len(self.touched):
            return np.zeros(len(others))
        place = np.minimum(np.searchsorted(self.touched, others), len(self.touched) - 1)
        return self.closeness[place] * (self.touched[place] == others)


@dataclass(frozen=True, eq=False)
class Span:
    """Joint least squares on a few hypotheses."""

    members: Ints
    parts: list[slice]  # each member's columns
    inverse: Floats  # the covariance of the amounts

    @property
    def nbytes(self) -> int:
        return self.inverse.nbytes


class Hypotheses:
    """Variant v of generator g is hypothesis v·generators + g.

    `counts` are those of each variant and of the meters, then of the branches and of the devices,
    if any. An instance owns scratch buffers, so it serves one thread.
    """

    def __init__(self, variants: Sequence[Variant], counts: list[int], whitened: Whitened) -> None:
        self.variants = variants
        self.rows = len(whitened.variance)
        self.generators = counts[0]
        self.meter_count, branches = [*counts, 0][len(variants) : len(variants) + 2]
        self._everything = np.arange(sum(counts))
        self._adopt(whitened)

        # The hypotheses of each kind, as slices of any array that has one entry for each.
        self.attacks = slice(0, self.generators * len(variants))
        self.meters = slice(self.attacks.stop, self.attacks.stop + self.meter_count)
        self.branches = slice(self.meters.stop, self.meters.stop + branches)
        self.devices = slice(self.branches.stop, len(self))
        self.faults = slice(self.attacks.stop, len(self))  # all but the attacks
        self.network_faults = slice(self.meters.stop, len(self))  # branches and devices
        self._first_by_slack = self.generators * sum(not each.by_slack for each in variants)
        sizes = [self.generators] * len(variants)
        sizes += [self.meter_count, branches, len(self) - self.devices.start]
        priors = [variant.prior for variant in variants]
        priors += [_METER_PRIOR, _BRANCH_PRIOR, _DEVICE_PRIOR]
        self.log_prior = np.repeat(np.log(priors), sizes)
        self.credit = np.repeat([variant.credit for variant in variants] + [1, 1, 1], sizes)
        self.set_inflation(np.ones((len(self), 3)))

    def on_topology(self, whitened: Whitened) -> "Hypotheses":
        """The same causes, priors and inflation, with these signatures."""
        other = copy(self)
        other._adopt(whitened)
        return other

    def _adopt(self, whitened: Whitened) -> None:
        """Set all that depends on the topology."""
        self.project, self.blocks = whitened.project, whitened.blocks
        self.length, self.mw = whitened.length, whitened.mw
        self.dims = np.diff(self.blocks.column_start).astype(np.int64)
        self._owner = np.repeat(self._everything, self.dims)
        self.scores = np.zeros((len(self._owner), 3))
        self.evidence = np.zeros(len(self))
        self.cache_bytes = _CACHE_BYTES_PER_ROW * max(self.rows, 10_000)
        self.correlation = SizedCache(self._correlation, self.cache_bytes)
        self.span = SizedCache(self._span, self.cache_bytes // 4)

    def __len__(self) -> int:
        return len(self.dims)

    def set_inflation(self, inflation: Floats) -> None:
        """Hypotheses × scales: clean variance over that of white noise.

        A cause must pass the threshold by its own. Causes compete by the median one, or else the
        blame for a noisy plant would go to its quieter neighbour.
        """
        median = np.median(inflation[self.meters], axis=0)
        self.is_uniform = bool(np.all(inflation == median))
        self.inflation: Floats = (inflation / self.credit[:, None]).astype(np.float32)
        self.median_inflation: Floats = (median / self.credit[:, None]).astype(np.float32)
        self.median_meter_inflation: Floats = median.astype(np.float32)

    def is_attack(self, k: int) -> bool:
        return k < self.attacks.stop

    def is_meter(self, k: int) -> bool:
        return self.meters.start <= k < self.meters.stop

    def by_slack(self, several: Ints) -> Bools:
        """Which of these are attacks whose output the slack makes up."""
        return (several >= self._first_by_slack) & (several < self.attacks.stop)

    def attacks_like(self, k: int) -> slice:
        """Every variant of the attack on the same generator."""
        return slice(k % self.generators, self.attacks.stop, self.generators)

    def of_meter(self, rows: Index) -> Index:
        """The hypothesis that the meter of this row is broken; or those of several rows."""
        return self.meters.start + rows

    def of_branch(self, branches: Index) -> Index:
        """The hypothesis of a topology error on this branch; or those of several branches."""
        return self.branches.start + branches

    def row_of(self, k: int) -> int:
        """The row that a meter's hypothesis blames."""
        return k - self.meters.start

    def subject(self, k: int) -> tuple[int, int]:
        """What a hypothesis blames: ATTACK, METER, BRANCH or DEVICE, and which one."""
        if k < self.attacks.stop:
            return ATTACK, k % self.generators
        if k < self.meters.stop:
            return METER, k - self.meters.start
        if k < self.branches.stop:
            return BRANCH, k - self.branches.start
        return DEVICE, k - self.devices.start

    def variant(self, k: int) -> Variant:
        return self.variants[k // self.generators]

    def hides_output(self, k: int) -> bool:
        """Whether this attack is one on output, or else is of a system that has no such thing."""
        return self.variant(k).power in (None, k // self.generators)

    def widest(self, k: int) -> int:
        """The hypothesis that spans this one and whatever it gets wrong."""
        return self.sibling(k, self.variant(k).wider) if self.is_attack(k) else k

    def sibling(self, k: int, variant: int) -> int:
        """That variant of the attack on the same generator."""
        return variant * self.generators + k % self.generators

    def screen(self, errors: Floats, noise: Noise, kinds: slice, floor: float) -> float:
        """Refresh that range of `scores` and `evidence`, and return the most evidence in it."""
        return screen(
            self.blocks,
            self.log_prior,
            noise,
            errors,
            kinds.start,
            kinds.stop,
            floor,
            self.scores,
            self.evidence,
        )

    def any_meter_passes(self, errors: Floats, noise: Noise, threshold: float) -> bool:
        """As `screen` would find, at a fraction of the cost."""
        first, end = self.meters.start, self.meters.stop
        data = self.blocks.data[self.blocks.data_start[first] : self.blocks.data_start[end]]
        levels = _meter_level(threshold) * noise.white
        return count_beyond(data, noise.inflation[first:end], levels, errors) > 0

    def fit(self, span: Span, errors: Floats) -> Floats:
        """The amounts of the span's columns in each column of `errors`."""
        return span.inverse @ correlate(self.blocks, span.members, errors)

    def error(self, members: Sequence[int] | Ints, amounts: Floats) -> Floats:
        """The error in the readings, in sigmas, that these amounts of these causes make."""
        chosen = np.asarray(members, dtype=np.int64)
        return combine(self.blocks, chosen, np.ascontiguousarray(amounts, np.float64), self.rows)

    def absent_near(self, members: Sequence[int], absent: Ints) -> tuple[int, ...]:
        """The meter hypotheses of the `absent` rows that matter to these members, nearest first."""
        meters = self.of_meter(absent[absent < self.meter_count])
        if not len(meters) or not members:
            return ()
        closeness = np.max([self.correlation(k).closeness_to(meters) for k in members], axis=0)
        nearest = np.argsort(-closeness, kind="stable")[
            : min(np.sum(closeness > _ABSENT_CLOSENESS), _MOST_ABSENT)
        ]
        return tuple(k for k in sorted(meters[nearest].tolist()) if k not in members)

    def columns(self, k: int) -> Ints:
        return np.arange(
            self.blocks.column_start[k], self.blocks.column_start[k + 1], dtype=np.int64
        )

    def rows_of(self, k: int) -> Ints:
        return self.blocks.row[self.blocks.row_start[k] : self.blocks.row_start[k + 1]]

    def _correlation(self, k: int) -> Correlation:
        seen = np.empty((self.rows, self.dims[k]))
        for column, unit in enumerate(np.eye(self.dims[k])):
            seen[:, column] = self.project(self.error([k], unit))
        overlap = correlate(self.blocks, self._everything, seen)
        energy = np.einsum("ij,ij->i", overlap, overlap)
        columns = np.flatnonzero(energy > _FAINT**2)
        touched, owner = np.unique(self._owner[columns], return_inverse=True)
        closeness = np.sqrt(np.bincount(owner, energy[columns]))
        return Correlation(columns, overlap[columns], touched, closeness)

    def trace(self, members: Sequence[int], amounts: Floats) -> Floats:
        """The residual that each column of `amounts` leaves."""
        return np.column_stack([self.project(self.error(members, amount)) for amount in amounts.T])

    def gram(self, members: tuple[int, ...]) -> tuple[Floats, list[slice]]:
        """SᵀPS for the members' columns, and where each member's are."""
        ends = np.cumsum([0, *self.dims[list(members)]]).tolist()
        parts = [slice(ends[k], ends[k + 1]) for k in range(len(members))]
        columns = np.concatenate([NO_INDICES, *map(self.columns, members)])
        gram = np.zeros((len(columns), len(columns)))
        for k, part in zip(members, parts, strict=True):
            correlation = self.correlation(k)
            if len(correlation.columns):
                there = np.searchsorted(correlation.columns, columns) % len(correlation.columns)
                here = correlation.columns[there] == columns
                gram[here, part] = correlation.overlap[there[here]]
        return (gram + gram.T) / 2, parts

    def _span(self, members: tuple[int, ...], yielding: int = 0) -> Span:
        """The last `yielding` members take only what the others cannot explain."""
        gram, parts = self.gram(members)
        ridge = np.zeros(len(gram))
        if yielding:
            ridge[parts[-yielding].start :] = _YIELDING_RIDGE
        values, vectors = np.linalg.eigh(gram + np.diag(ridge))
        kept = vectors[:, values > 10 * _FAINT]
        inverse = kept / values[values > 10 * _FAINT] @ kept.T
        return Span(np.array(members, dtype=np.int64), parts, inverse)


@lru_cache(maxsize=64)
def _meter_level(evidence: float) -> float:
    """The χ² at which a meter has this much evidence."""
    return float(chdtri(1, _METER_PRIOR * np.exp(-evidence)))
