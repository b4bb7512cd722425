"""Parameter estimation from the means of a few stretches of history.

    minimise over θ, x_k and d_k   Σ_k ‖W_k·(z_k − h(x_k, θ, d_k))‖² + Σ_j (θ_j/s_j)² + Σ (d/s_d)²

θ holds the errors that last, and d_k the settings of the devices that move. Each family's s is
learned, and so is W. A few parameters are blunders, which no s holds back. All variances come from
solving for simulated errors beside the real ones, so nothing dense is ever formed.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from detector_core.arrays import Bools, Floats, Ints, empty
from detector_core.calibration import blunders
from detector_core.calibration.blunders import Blunder
from detector_core.calibration.least_squares import LeastSquares
from detector_core.calibration.moving_devices import moving_devices
from detector_core.calibration.parameters import (
    BLUNDER,
    BLUNDER_ODDS,
    NONE_ORDINARY,
    ORDINARY,
    Family,
    Parameters,
)
from detector_core.estimation.frames import Frame
from detector_core.grid.meters import Kind
from detector_core.progress import Progress

_DRAWS = 48
# The parameters weighed exactly in one round. Blunders grow in number with the grid.
_SHORTLIST = 600, 3000
_ROWS_PER_CONTENDER = 20
_GROSS = 30.0  # sigmas, beyond which a new blunder has bent every other estimate
_OUTLIER = 4.0  # Cauchy's width, in sigmas, for one reading of one stretch
_LONGEST_STEP = 0.3  # pu or radians
_NOISE_PRIOR_DOF = 4.0
_MOST_MEMORY = 0.8  # the correlation of one stretch's errors with the next's
_QUIETEST = 0.01  # of the stated sigma
_SMALLEST_PRIOR = 0.01  # of the first guess
_MOST_SEARCH_ROUNDS = 10
_ROUNDS_BEFORE_DEVICES, _FEWEST_ROUNDS, _MOST_ROUNDS = 3, 6, 9  # after the search


@dataclass(eq=False)
class ParameterFit:
    parameters: Parameters
    frames: list[Frame]
    states: Floats  # stretches × states
    ordinary: Floats  # per parameter: its error, but for any blunder
    settings: Floats  # stretches × every device that could be
    moving: Bools  # per such device
    sizes: Floats  # per family: the standard deviation of its ordinary errors
    noise: Floats  # per row, in stated sigmas
    outliers: Floats  # stretches × rows: a further factor on that
    # A factor on all the noise, since stretches whose errors are alike say less than so many would.
    persistence: float = 1.0
    blunders: list[Blunder] = field(default_factory=list)
    distinct: Bools = empty(0, dtype=bool)  # per device: no others could account for its moves
    # Per parameter, the share of its ordinary error's variance that the history has determined.
    determined: Floats = empty(0, dtype=np.float64)
    draws: Floats = empty(0, _DRAWS, dtype=np.float64)  # parameters × draws of its own error

    @property
    def theta(self) -> Floats:
        theta = self.ordinary.copy()
        theta[[b.parameter for b in self.blunders]] += [b.amount for b in self.blunders]
        return theta

    def true_values(self) -> Floats:
        """Stretches × rows: what perfect meters would have read, in pu."""
        parameters = self.parameters
        theta = self.theta
        return np.array(
            [
                parameters.measurement.values(parameters.circuit(frame.circuit, theta, moved), x)
                for frame, x, moved in zip(self.frames, self.states, self.settings, strict=True)
            ]
        )


def estimate_parameters(
    parameters: Parameters,
    frames: list[Frame],
    x: Floats,
    rng: np.random.Generator,
    progress: Progress,
) -> ParameterFit:
    """`frames` are the stretches' means, weighted as the meter list states. `x` is the start."""
    count = len(frames)
    devices = parameters.devices
    rows = len(parameters.measurement)
    fit = ParameterFit(
        parameters,
        frames,
        states=np.tile(x, (count, 1)),
        ordinary=np.zeros(len(parameters)),
        settings=np.zeros((count, len(devices.candidates))),
        moving=devices.is_listed[devices.candidates],
        sizes=ORDINARY.copy(),
        noise=np.ones(rows),
        outliers=np.ones((count, rows)),
    )
    learning = 0
    rounds = _MOST_SEARCH_ROUNDS + _MOST_ROUNDS
    for number in progress(range(rounds), "Fitting the network and meters", rounds):
        known = {blunder.parameter for blunder in fit.blunders}
        step = _Step(fit, rng)
        new = [blunder.sigmas for blunder in fit.blunders if blunder.parameter not in known]
        searching = not learning and number < _MOST_SEARCH_ROUNDS
        if searching and (max(new, default=0) > _GROSS or step.is_long):
            _reweigh(fit, step, learn=False)
            continue
        learning += 1
        if learning >= _MOST_ROUNDS or (learning >= _FEWEST_ROUNDS and not new):
            break
        _reweigh(fit, step, learn=True)
        _learn_sizes(fit)
        if learning == _ROUNDS_BEFORE_DEVICES:
            tried = np.flatnonzero(fit.moving)
            fit.distinct = np.zeros_like(fit.moving)
            fit.moving[tried], fit.distinct[tried] = _still_moving(fit, step, rng)
            fit.settings *= fit.moving
    return fit


class _Step:
    """One Gauss-Newton step, with its choice of blunders, which it applies to the fit."""

    def __init__(self, fit: ParameterFit, rng: np.random.Generator) -> None:
        family = fit.parameters.family
        count = len(fit.frames)
        states = fit.states.shape[1]
        moves = np.flatnonzero(np.isin(family, (Family.TAP, Family.SHUNT)))[fit.moving]
        noise = fit.noise * fit.outliers * fit.persistence
        weight = np.array([frame.weight for frame in fit.frames]) / noise
        miss, local, shared = _linearise(fit, weight, moves)
        active = ~np.isin(family, NONE_ORDINARY)
        each = np.concatenate([np.full(states, np.inf), fit.parameters.width[moves]])
        spread = np.concatenate([np.tile(each, count), fit.sizes[family[active]]])
        now = np.hstack([fit.states, fit.settings[:, fit.moving]])
        system = LeastSquares(sparse.hstack([local, shared[:, active]], format="csr"), 1 / spread)

        # Column 0 is the history, with its blunders put back. The others are simulated.
        misses = rng.standard_normal((len(miss), _DRAWS + 1)) * (weight.ravel() > 0)[:, None]
        pulls = rng.standard_normal((len(spread), _DRAWS + 1))
        misses[:, 0] = miss + shared @ (fit.theta - fit.ordinary)
        pulls[:, 0] = -np.concatenate([now.ravel(), fit.ordinary[active]]) / spread
        steps, left = system.solve(misses, pulls)
        draws = shared.T @ left[:, 1:]
        step, residual = _with_blunders(fit, system, shared, steps[:, 0], left[:, 0], draws)

        own = step[: now.size].reshape(now.shape)
        turned = own[:, 0:states:2] - np.median(own[:, 0:states:2], axis=1, keepdims=True)
        self.is_long = (
            max(np.abs(turned).max(), np.abs(own[:, 1:states:2]).max()) > _LONGEST_STEP / 10
        )
        own[:, 0:states:2] = (
            turned if Kind.VA not in fit.parameters.measurement.kind else own[:, 0:states:2]
        )
        fit.states += np.clip(own[:, :states], -_LONGEST_STEP, _LONGEST_STEP)
        fit.settings[:, fit.moving] += own[:, states:]
        fit.ordinary[active] += step[now.size :]
        fit.draws = np.zeros((len(family), _DRAWS))
        fit.draws[active] = steps[now.size :, 1:]
        fit.determined = np.minimum(np.mean(draws**2, axis=1) * fit.sizes[family] ** 2, 1)

        # Stretches × rows: the residual in stated sigmas, and the share of an error that it keeps.
        self.residual = residual.reshape(count, -1) * noise
        self.kept = np.mean(left[:, 1:] ** 2, axis=1).reshape(count, -1)


def _still_moving(fit: ParameterFit, step: _Step, rng: np.random.Generator) -> tuple[Bools, Bools]:
    parameters = fit.parameters
    x = fit.states.mean(axis=0)
    weight = np.max([frame.weight for frame in fit.frames], axis=0) / fit.noise
    circuit = fit.frames[0].circuit
    scale = sparse.diags_array(weight)
    devices = parameters.devices.candidates[fit.moving]
    moves = scale @ parameters.devices.columns(circuit, x, devices)
    errors = moves @ fit.settings[:, fit.moving].T + (step.residual / fit.noise / fit.outliers).T
    errors -= errors.mean(axis=1, keepdims=True)
    jacobian = scale @ parameters.measurement.jacobian(circuit, x)
    least = parameters.devices.smallest_move(devices)
    sure = parameters.devices.is_sure[devices]
    return moving_devices(jacobian, moves, errors, least, sure, rng)


def _linearise(
    fit: ParameterFit, weight: Floats, moves: Ints
) -> tuple[Floats, sparse.csr_array, sparse.csr_array]:
    """Weighted and stacked: the misses, their derivatives by each stretch's unknowns, and by θ."""
    parameters = fit.parameters
    theta = fit.theta
    errors = parameters.meter_errors(theta)
    angles = parameters.measurement.kind == Kind.VA
    misses = []
    local = []
    shared = []
    for frame, x, moved, scale in zip(fit.frames, fit.states, fit.settings, weight, strict=True):
        circuit = parameters.circuit(frame.circuit, theta, moved)
        expected, by_state, by_parameter = parameters.linearise(circuit, x, errors)
        miss = frame.z - expected
        miss[angles] = (miss[angles] + np.pi) % (2 * np.pi) - np.pi
        misses.append(miss * scale)
        shared.append(sparse.diags_array(scale) @ by_parameter)
        local.append(sparse.hstack([sparse.diags_array(scale) @ by_state, shared[-1][:, moves]]))
    return np.concatenate(misses), sparse.block_diag(local, "csr"), sparse.vstack(shared, "csc")


def _with_blunders(
    fit: ParameterFit,
    system: LeastSquares,
    shared: sparse.csr_array,
    step: Floats,
    left: Floats,
    draws: Floats,
) -> tuple[Floats, Floats]:
    """Choose the fit's blunders anew. Returns the step and the residual, given those."""
    family = fit.parameters.family
    width = fit.parameters.width
    prior = np.log(BLUNDER_ODDS[family])
    held = [blunder.parameter for blunder in fit.blunders]
    listed = np.array(
        list(dict.fromkeys([*held, *(k for b in fit.blunders for k in b.alternatives)])), dtype=int
    )

    def given(parameters: Ints | list[int], amounts: Floats) -> tuple[Floats, Floats]:
        shift, trace = system.solve(shared[:, parameters] @ amounts[:, None])
        return step - shift[:, 0], left - trace[:, 0]

    stiff = system.leftover_gram(shared[:, held]) + np.diag(width[held] ** -2.0)
    rest = given(held, np.linalg.solve(stiff, shared[:, held].T @ left))[1]
    most = int(np.clip(len(fit.noise) // _ROWS_PER_CONTENDER, *_SHORTLIST))
    more = blunders.shortlist(shared.T @ rest, draws, width, prior, most)
    listed = np.append(listed, np.setdiff1d(more, listed)).astype(int)
    if not len(listed):
        return step, left
    gram = system.leftover_gram(shared[:, listed])
    multiplier = shared[:, listed].T @ left
    members = list(range(len(held)))
    while True:
        most = len(fit.noise) // 2 + 10
        fit.blunders = blunders.select(
            listed, gram, multiplier, width[listed], prior[listed], members, most
        )
        # A linear model can explain other faults by a value that cannot be, and stay there.
        impossible = fit.parameters.impossible(fit.theta)
        if not (banned := [b.parameter for b in fit.blunders if impossible[b.parameter]]):
            break
        prior[banned] = -np.inf
        members = [k for k in members if listed[k] not in banned]
    return given(listed, (fit.theta - fit.ordinary)[listed])


def _reweigh(fit: ParameterFit, step: _Step, learn: bool) -> None:
    """By how each residual varies. What lasts in it is left for the parameters to explain."""
    present = np.array([frame.weight > 0 for frame in fit.frames])
    centre = np.ma.median(np.ma.array(step.residual, mask=~present), axis=0).filled(0)
    change = (step.residual - centre) * present
    if learn:
        kind = fit.parameters.measurement.kind
        energy = np.sum((change / fit.outliers) ** 2, axis=0)
        dof = np.sum(step.kept, axis=0)
        for own in (kind == Kind.VM, kind == Kind.VA, (kind > Kind.VA) & (kind <= Kind.I_FLOW)):
            if (checked := own & (dof > 0.1 * len(fit.frames))).any():
                usual = np.median(energy[checked] / dof[checked])
                variance = (_NOISE_PRIOR_DOF * usual + energy) / (_NOISE_PRIOR_DOF + dof)
                fit.noise[own] = np.sqrt(np.maximum(variance, max(usual, _QUIETEST**2)))[own]
        standard = np.clip(change / fit.noise, -_OUTLIER, _OUTLIER)[:, kind <= Kind.I_FLOW]
        memory = np.sum(standard[1:] * standard[:-1]) / max(np.sum(standard**2), 1e-300)
        memory = np.clip(memory + 1 / len(standard), 0, _MOST_MEMORY)  # centring lowers it by that
        fit.persistence = float(np.sqrt((1 + memory) / (1 - memory)))
    fit.outliers = np.hypot(1, change / (_OUTLIER * fit.noise))


def _learn_sizes(fit: ParameterFit) -> None:
    """MacKay's update: the energy of a family's estimates, over how many of them are determined."""
    for family in set(Family) - set(NONE_ORDINARY):
        own = fit.parameters.family == family
        # One more, of the present size, steadies a family that the history says little of.
        energy = np.sum(fit.ordinary[own] ** 2) + fit.sizes[family] ** 2
        size = np.sqrt(energy / (np.sum(fit.determined[own]) + 1))
        fit.sizes[family] = np.clip(size, _SMALLEST_PRIOR * ORDINARY[family], BLUNDER[family] / 2)
