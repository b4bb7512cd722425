"""β-norms that are steady enough to plot."""

from collections.abc import Mapping

from detector_core import Verdict

_WEIGHT = 0.2  # of the newest snapshot in the EWMA
_FAINT = 0.005  # less would be shown as 0.00


def steadied(previous: Mapping[int, float], verdict: Verdict) -> dict[int, float]:
    """The EWMA of each bus's β-norm after this verdict, for the buses where it is not faint.

    The lasso gives an attack on twins now to one and now to the other, so each plant of an
    attack's group is given the sum of them all.
    """
    norms = {bus: norm for bus, norm in verdict.beta_norms.items() if norm}
    for attack in verdict.attacks:
        total = sum(verdict.beta_norms.get(bus, 0.0) for bus in attack.group)
        norms |= dict.fromkeys(attack.group, total)
    averages = {bus: (1 - _WEIGHT) * norm for bus, norm in previous.items()}
    for bus, norm in norms.items():
        averages[bus] = averages.get(bus, 0.0) + _WEIGHT * norm
    return {bus: round(norm, 4) for bus, norm in averages.items() if norm >= _FAINT}
