"""Everything that calibration produces, and that a model file holds."""

from dataclasses import dataclass

from scipy import sparse

from detector_core.arrays import Complexes, Floats, Ints
from detector_core.grid.meters import Meters
from detector_core.grid.network import Network

METHODS = ("sequential", "paper")
# A name goes into URLs, Redis keys and metric labels.
NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}"


@dataclass(frozen=True, eq=False)
class Site:
    """The grid being watched. A generator is one of `network.generator_buses`, counted from 0."""

    network: Network
    meters: Meters
    scope: str
    forged: sparse.csr_array  # generators × meters: the sets M_i
    region: tuple[str, ...]  # per bus; "" where it has none
    x: Floats  # the base case, about which signatures are taken


@dataclass(frozen=True, eq=False)
class PaperFit:
    column_scale: Floats  # brings each column of B to unit length once it is projected
    clean_mean: float  # of max‖β_i‖₁


@dataclass(frozen=True, eq=False)
class Learned:
    """What history showed beyond each meter's sigma and bias.

    Less its bias, meter i reads  gain[i]·true[i] + cross[i]·true[partner[i]], in pu. The partner is
    the Q of a bay's P and the P of its Q, so `cross` is the bay's phase error.
    """

    gain: Floats
    cross: Floats
    partner: Ints
    impedance_pu: Complexes  # per branch, in place of the case's
    charging: Floats  # per branch, a factor on the case's shunts
    devices: Ints  # the taps and shunts that move, or that are not where the case has them
    settings: Floats  # and where they usually are
    # Meters that are dead or miswired. The base case stands in for their readings, with an
    # infinite sigma unless a bus would be unobservable without it.
    set_aside: Ints
    hold_limit: Ints  # per bus and then for the feed: the repeats that mean it is frozen
    network_inflation: Floats  # as for a meter: per branch, and then per device that could be
    slow_drift: bool  # errors last for a good part of the history
    transients: bool  # errors come that last for one snapshot


@dataclass(frozen=True, eq=False)
class SequentialFit:
    sigma: Floats  # per meter, in its unit
    bias: Floats
    # Generators × meters, in pu: how the true readings move when output rises by 1 MW, and when
    # the voltage set-point rises by 1 pu.
    power_response: sparse.csr_array
    voltage_response: sparse.csr_array
    # Generators × rows: the share of the evidence on hidden MW that is lost with one reading.
    reliance: sparse.csr_array
    power_prior: Floats  # per generator, a factor on the prior weight of an attack on its output
    # Variance of accumulated evidence over that of white noise; one column per time scale.
    attack_inflation: Floats  # per attack hypothesis
    meter_inflation: Floats
    learned: Learned | None = None
    slack_response: sparse.csr_array | None = None  # as for power, with the slack picking up


@dataclass(frozen=True, eq=False)
class Movement:
    """How each bus's estimated injection moved in history, in MW. See `stealthy/jumps.py`."""

    smoothing: Floats  # buses × 5: what each change on either side of a jump predicts of it
    still: Floats  # the largest ordinary change between two snapshots; 0 for a bus not to use
    usual: Floats  # the size of an ordinary jump
    mixture: Floats  # buses × widths: how often a jump is of each width
    participation: Floats  # in making up a change of load; 0 where there is no plant
    participation_sd: Floats
    by_load: Floats  # how it follows the grid's total load over an hour
    wander: Floats  # beside that, the variance that it gains with each snapshot
    astray: Floats  # and how far it usually is from its long-run average
    threshold: Floats  # per generator


@dataclass(frozen=True, eq=False)
class Gaps:
    """Per trusted witness, how far it usually is from the estimate, in pu."""

    offset: Floats
    slope: Floats  # by its reading, as a wrong ratio makes it
    hold: Ints  # snapshots before a repeated value counts as a new reading
    median_sd: Floats
    level_sd: Floats


@dataclass(frozen=True, eq=False)
class Model:
    name: str
    arl0: float
    scan_s: float | None
    site: Site
    l1: float
    l2: float
    threshold: float
    fit: PaperFit | SequentialFit
    health: str | None = None  # the health report, as JSON
    movement: Movement | None = None
    gaps: Gaps | None = None

    @property
    def method(self) -> str:
        return "paper" if isinstance(self.fit, PaperFit) else "sequential"


@dataclass(frozen=True, eq=False)
class Calibrated:
    """What calibrating one method yields."""

    site: Site
    fit: PaperFit | SequentialFit
    penalty: float  # λ1 and λ2
    threshold: float
    notes: list[str]
    health: str | None = None
