"""Every cause that could explain a residual, and how the causes overlap.

Attacks come first, in several variants per generator; then one hypothesis per meter, that it is
broken; then one per branch, a topology error; then one per tap or shunt, that it has moved.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import Any, TypeVar

import numpy as np
from scipy.special import chdtri

from detector_core.arrays import Floats, Ints
from detector_core.signatures.blocks import combine, correlate, energies, fit
from detector_core.signatures.cache import SizedCache
from detector_core.signatures.overlaps import Correlation, Span, columns_of, covariance, symmetric
from detector_core.signatures.significance import Noise, count_beyond, screen
from detector_core.signatures.whitening import Whitened

ATTACK, METER, BRANCH, DEVICE = range(4)
# Prior weights, beside those of the attack variants. A broken meter ranks below an attack on
# output and above one on voltage, which settles the cases that the data cannot.
_METER_PRIOR = 0.1
_BRANCH_PRIOR = 0.05
_DEVICE_PRIOR = 0.08
_CACHE_BYTES_PER_ROW = 1000
_LEAST_CACHE_BYTES = 16_000_000
_MOST_ABSENT = 40  # missing readings that are fitted beside the causes near them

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
        self._adopt(whitened)
        self.subject = lru_cache(maxsize=4096)(self._subject)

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
        self.project = whitened.project
        self.blocks = whitened.blocks
        self.length = whitened.length
        self.mw = whitened.mw
        self._energies: Floats | None = None
        self.dims = np.diff(self.blocks.column_start).astype(np.int64)
        self.scores = np.zeros((self.blocks.column_start[-1], 3), np.float32)
        first = self.blocks.data_start[self.generators * len(self.variants)]
        self._plain_blocks = self.blocks[:]  # a named tuple is slow to pass to a kernel
        self._meter_data = self.blocks.data[first : first + self.meter_count]
        self.evidence = np.zeros(len(self))
        self.cache_bytes = max(_CACHE_BYTES_PER_ROW * self.rows, _LEAST_CACHE_BYTES)
        self.column_bytes = 6 * len(self.scores)  # about the most that one takes in a correlation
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
        self.inflation: Floats = (inflation / self.credit[:, None]).astype(np.float32)
        self.median_inflation: Floats = (median / self.credit[:, None]).astype(np.float32)
        self.median_meter_inflation: Floats = median.astype(np.float32)

    def is_attack(self, k: int) -> bool:
        return k < self.attacks.stop

    def is_meter(self, k: int) -> bool:
        return self.meters.start <= k < self.meters.stop

    def by_slack(self, k: int | Ints) -> Any:
        """Whether this is an attack whose output the slack makes up; or which of these are."""
        return (k >= self._first_by_slack) & (k < self.attacks.stop)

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

    def _subject(self, k: int) -> tuple[int, int]:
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

    def has_misfit(self, k: int) -> bool:
        """Whether this is an attack on a real plant, which its signature fits only nearly."""
        return k < self.attacks.stop and self.variant(k).power is not None

    def widest(self, k: int) -> int:
        """The hypothesis that spans this one and whatever it gets wrong."""
        return self.sibling(k, self.variant(k).wider) if self.is_attack(k) else k

    def sibling(self, k: int, variant: int) -> int:
        """That variant of the attack on the same generator."""
        return variant * self.generators + k % self.generators

    def screen(self, errors: Floats, noise: Noise, kinds: slice, floor: float) -> float:
        """Refresh that range of `scores` and `evidence`, and return the most evidence in it."""
        return screen(
            self._plain_blocks,
            self.log_prior,
            noise[:],
            errors,
            kinds.start,
            kinds.stop,
            floor,
            self.scores,
            self.evidence,
        )

    def any_meter_passes(self, errors: Floats, noise: Noise, threshold: float) -> bool:
        """As `screen` would find, at a fraction of the cost."""
        inflation = noise.inflation[self.meters]
        level = _meter_level(threshold)
        return count_beyond(self._meter_data, inflation, level, noise.white, errors) > 0

    def report_level(self, threshold: float) -> float:
        """There are many more meters than generators. A duller cause is reported only at a level
        that makes its false reports about as rare as false alarms."""
        weight = np.exp(self.log_prior) * (self.dims > 0)
        attacks = weight[self.attacks].sum()
        return float(threshold + np.log(max(weight[self.faults].sum() / max(attacks, 1), 1)) + 1)

    def screening(self, threshold: float, report_level: float) -> tuple[Any, ...]:
        """What a kernel needs to `screen` the attacks, and to tell whether any meter passes the
        threshold or the `report_level`."""
        facts = self._plain_blocks, self.log_prior, self.inflation, self.attacks.stop
        levels = _meter_level(threshold), _meter_level(report_level)
        meters = self._meter_data, self.inflation[self.meters], *levels
        return (*facts, self.scores, self.evidence), meters, float(threshold)

    def fit(self, span: Span, errors: Floats) -> Floats:
        """The amounts of the span's columns in `errors`: one residual, or the EWMA bank."""
        return fit(self._plain_blocks, span.members, span.inverse, np.ascontiguousarray(errors))

    def error(self, members: Sequence[int] | Ints, amounts: Floats) -> Floats:
        """The error in the readings, in sigmas, that these amounts of these causes make."""
        chosen = np.asarray(members, dtype=np.int64)
        return combine(
            self._plain_blocks, chosen, np.ascontiguousarray(amounts, np.float64), self.rows
        )

    def absent_near(self, members: Sequence[int], absent: Ints) -> tuple[int, ...]:
        """The meter hypotheses of the `absent` rows, in rising order, that matter to these."""
        if not len(absent) or not members:
            return ()
        near: dict[int, float] = {}
        for k in members:
            found = self.correlation(k).near_rows(absent, self.meters)
            for meter, closeness in zip(*found, strict=True):
                near[meter] = max(closeness, near.get(meter, 0.0))
        nearest = sorted(near, key=near.__getitem__, reverse=True)[:_MOST_ABSENT]
        return tuple(sorted(k for k in nearest if k not in members))

    def columns(self, k: int) -> Ints:
        return np.arange(
            self.blocks.column_start[k], self.blocks.column_start[k + 1], dtype=np.int64
        )

    def rows_of(self, k: int) -> Ints:
        return self.blocks.row[self.blocks.row_start[k] : self.blocks.row_start[k + 1]]

    def _correlation(self, k: int) -> Correlation:
        if self._energies is None:
            self._energies = energies(self.blocks)
        return Correlation.of(k, self.blocks, self.project, self._energies)

    def trace(self, members: Sequence[int], amounts: Floats) -> Floats:
        """The residual that each column of `amounts` leaves."""
        if len(amounts) == 1:
            return np.outer(self.project(self.error(members, np.ones(1))), amounts)
        return np.column_stack([self.project(self.error(members, amount)) for amount in amounts.T])

    def gram(self, members: tuple[int, ...]) -> tuple[Floats, list[slice]]:
        """SᵀPS for the members' columns, and where each member's are."""
        return self._gram(members, self._columns(members)), self._parts(members)

    def _gram(self, members: tuple[int, ...], columns: Ints) -> Floats:
        rows = [self.correlation(k).overlap_with(columns) for k in members]
        return symmetric(np.concatenate(rows)) if rows else np.zeros((0, 0))

    def span_once(self, members: tuple[int, ...]) -> Span:
        """As `span`, for causes that are not needed again: it leaves out their other overlaps."""
        chosen = np.array(members, dtype=np.int64)
        columns = self._columns(members)
        rows = np.unique(np.concatenate([self.rows_of(k) for k in members])).astype(np.int64)
        jacobian = self.project.jacobian
        gram = np.empty((len(columns), len(columns)))
        for column, unit in enumerate(np.eye(len(columns))):
            seen = self.error(chosen, unit)
            shift = self.project.solve(jacobian.transposed_times(seen))
            seen[rows] -= jacobian.some_times(rows, shift)
            gram[column] = correlate(self.blocks, chosen, seen[:, None])[:, 0]
        inverse = covariance(symmetric(gram), len(gram))
        return Span(chosen, self._parts(members), columns, inverse)

    def _parts(self, members: tuple[int, ...]) -> list[slice]:
        return [slice(*ends) for ends in pairwise([0, *accumulate(map(self.dims.item, members))])]

    def _columns(self, members: tuple[int, ...]) -> Ints:
        return columns_of(self.blocks.column_start, np.array(members, dtype=np.int64))

    def _span(self, members: tuple[int, ...], yielding: int = 0) -> Span:
        """The last `yielding` members take only what the others cannot explain."""
        chosen = np.array(members, dtype=np.int64)
        columns = self._columns(members)
        parts = self._parts(members)
        first_yielding = parts[-yielding].start if yielding else len(columns)
        return Span(
            chosen, parts, columns, covariance(self._gram(members, columns), first_yielding)
        )


@lru_cache(maxsize=64)
def _meter_level(evidence: float) -> float:
    """The χ² at which a meter has this much evidence."""
    return float(chdtri(1, _METER_PRIOR * np.exp(-evidence)))
