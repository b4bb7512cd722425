"""Which parameters are wrong by more than an ordinary error.

This is the normalised Lagrange multiplier test. With V the covariance that noise and ordinary
errors give the misses y, parameter j has the multiplier u = jᵀV⁻¹y, of variance I = jᵀV⁻¹j. Letting
it be wrong by about w has the log odds  ½·u²/(I + w⁻²) − ½·ln(1 + I·w²).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.errors import NotConvergedError

_ACCEPTED = 10.0  # log odds, of about 5 sigmas
_ALTERNATIVE = 3.0
_NONLINEAR = 0.002  # the share of its log odds that a large blunder may owe to the linearisation
_RELATED = 0.45  # the correlation of two multipliers, as a few dozen draws can show it
_CONTENDERS = 10  # per place
_PASSES = 3


@dataclass(frozen=True)
class Blunder:
    parameter: int
    amount: float
    sigmas: float
    alternatives: tuple[int, ...]  # parameters that would explain it about as well


def log_odds(multiplier: Floats, variance: Floats, width: Floats, prior: Floats) -> Floats:
    variance = np.maximum(variance, 0)
    return (multiplier**2 / (variance + width**-2.0) - np.log1p(variance * width**2)) / 2 + prior


def shortlist(
    multiplier: Floats, draws: Floats, width: Floats, prior: Floats, most: int
) -> list[int]:
    """The likeliest few of each place. `draws` holds the multipliers of simulated errors."""
    variance = np.mean(draws**2, axis=1)
    odds = log_odds(multiplier, variance, width, prior)
    waiting = np.argsort(-odds)[: np.count_nonzero(odds > _ACCEPTED / 2)]
    listed: list[int] = []
    while len(waiting) and len(listed) < most:
        covariance = draws[waiting] @ draws[waiting[0]] / draws.shape[1]
        related = covariance**2 >= _RELATED**2 * variance[waiting] * variance[waiting[0]]
        listed += waiting[related][:_CONTENDERS].tolist()
        waiting = waiting[~related]
    return listed


def select(
    listed: Ints,
    gram: Floats,
    multiplier: Floats,
    width: Floats,
    prior: Floats,
    held: list[int],
    most: int,
) -> list[Blunder]:
    """Stepwise selection. All else is per entry of `listed`, and `held` are places in it."""
    fitted = partial(_Chosen, gram, multiplier, width, prior)
    chosen = fitted(held)
    alternatives = {}
    for _ in range(_PASSES):
        before = set(chosen.members)
        while (odds := chosen.odds()).max(initial=0) > _ACCEPTED:
            if len(chosen.members) >= most:
                raise NotConvergedError("too much is wrong to tell the blunders apart")
            chosen = fitted([*chosen.members, int(odds.argmax())])
        for member in list(chosen.members):
            odds = chosen.odds(without=member)
            best = [int(odds.argmax())] if odds.max() > _ACCEPTED else []
            for k in best:
                close = np.flatnonzero(odds > odds[k] * (1 - _NONLINEAR) - _ALTERNATIVE)
                alternatives[k] = tuple(listed[close[close != k]].tolist())
            if best != [member]:
                chosen = fitted([k for k in chosen.members if k != member] + best)
        if set(chosen.members) == before:
            break
    sigmas = np.abs(chosen.amounts) / np.sqrt(np.abs(chosen.covariance.diagonal()))
    return [
        Blunder(int(listed[k]), float(amount), float(size), alternatives[k])
        for k, amount, size in zip(chosen.members, chosen.amounts, sigmas, strict=True)
    ]


class _Chosen:
    """Some blunders, fitted together, and what they leave of every multiplier and its variance."""

    def __init__(
        self, gram: Floats, multiplier: Floats, width: Floats, prior: Floats, members: list[int]
    ) -> None:
        self.members = members
        self._width = width
        self._prior = prior
        self.covariance = np.linalg.inv(
            gram[np.ix_(members, members)] + np.diag(width[members] ** -2.0)
        )
        self.amounts = self.covariance @ multiplier[members]
        self._shares = self.covariance @ gram[members]
        self._multiplier = multiplier - self.amounts @ gram[members]
        self._variance = gram.diagonal() - np.sum(gram[members] * self._shares, axis=0)

    def odds(self, without: int | None = None) -> Floats:
        """Of each parameter as one more blunder, or as one in place of the member `without`."""
        multiplier, variance = self._multiplier, self._variance
        if without is not None:
            k = self.members.index(without)
            freed = self._shares[k] / self.covariance[k, k]
            multiplier = multiplier + freed * self.amounts[k]
            variance = variance + freed * self._shares[k]
        odds = log_odds(multiplier, variance, self._width, self._prior)
        odds[[k for k in self.members if k != without]] = -np.inf
        return odds
