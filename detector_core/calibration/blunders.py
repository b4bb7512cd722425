"""Which parameters are wrong by more than an ordinary error.

This is the normalised Lagrange multiplier test. With V the covariance that noise and ordinary
errors give the misses y, parameter j has the multiplier u = jᵀV⁻¹y, of variance I = jᵀV⁻¹j. Letting
it be wrong by about w has the log odds  ½·u²/(I + w⁻²) − ½·ln(1 + I·w²).
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dger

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
    members = held
    alternatives = {}
    for _ in range(_PASSES):
        chosen = _Chosen(gram, multiplier, width, prior, members)  # afresh, against rounding
        while (odds := chosen.odds()).max(initial=0) > _ACCEPTED:
            if len(chosen.members) >= most:
                raise NotConvergedError("too much is wrong to tell the blunders apart")
            chosen.add(int(odds.argmax()))
        for member in list(chosen.members):
            odds = chosen.odds(without=member)
            best = [int(odds.argmax())] if odds.max() > _ACCEPTED else []
            for k in best:
                close = np.flatnonzero(odds > odds[k] * (1 - _NONLINEAR) - _ALTERNATIVE)
                alternatives[k] = tuple(listed[close[close != k]].tolist())
            if best != [member]:
                chosen.remove(member)
                for k in best:
                    chosen.add(k)
        if set(chosen.members) == set(members):
            break
        members = chosen.members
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
        self.members = list(members)
        self._gram = gram
        self._width = width
        self._prior = prior
        self.covariance: Floats = np.linalg.inv(
            gram[np.ix_(members, members)] + np.diag(width[members] ** -2.0)
        )
        self.amounts: Floats = self.covariance @ multiplier[members]
        self._shares: Floats = self.covariance @ gram[members]
        self._multiplier: Floats = multiplier - self.amounts @ gram[members]
        self._variance: Floats = gram.diagonal() - np.sum(gram[members] * self._shares, axis=0)

    def add(self, member: int) -> None:
        """This and `remove` are updates of rank one, since a large grid has hundreds of members."""
        overlap = self._shares[:, member].copy()
        unexplained = self._gram[member] - self._gram[member, self.members] @ self._shares
        stiffness = max(self._variance[member], 0) + self._width[member] ** -2.0
        amount = self._multiplier[member] / stiffness
        share = unexplained / stiffness
        direction = np.append(-overlap, 1.0)
        self.members.append(member)
        self.covariance = np.pad(self.covariance, (0, 1))
        self.covariance += np.outer(direction, direction / stiffness)
        self.amounts = np.append(self.amounts, 0.0) + direction * amount
        self._shares = _plus_outer(np.vstack([self._shares, 0 * share]), direction, share)
        self._multiplier = self._multiplier - unexplained * amount
        self._variance = self._variance - unexplained * share

    def remove(self, member: int) -> None:
        k = self.members.index(member)
        self._multiplier, self._variance = self._without(k)
        direction = -self.covariance[k] / self.covariance[k, k]
        others = np.arange(len(self.members)) != k
        del self.members[k]
        self.amounts = (self.amounts + direction * self.amounts[k])[others]
        self._shares = _plus_outer(self._shares[others], direction[others], self._shares[k])
        self.covariance = (self.covariance + np.outer(direction, self.covariance[k]))[others][
            :, others
        ]

    def odds(self, without: int | None = None) -> Floats:
        """Of each parameter as one more blunder, or as one in place of the member `without`."""
        multiplier = self._multiplier
        variance = self._variance
        if without is not None:
            multiplier, variance = self._without(self.members.index(without))
        odds = log_odds(multiplier, variance, self._width, self._prior)
        odds[[k for k in self.members if k != without]] = -np.inf
        return odds

    def _without(self, k: int) -> tuple[Floats, Floats]:
        freed = self._shares[k] / self.covariance[k, k]
        return self._multiplier + freed * self.amounts[k], self._variance + freed * self._shares[k]


def _plus_outer(matrix: Floats, left: Floats, right: Floats) -> Floats:
    """It may overwrite `matrix`."""
    return dger(1.0, right, left, a=matrix.T, overwrite_a=True).T if matrix.size else matrix
