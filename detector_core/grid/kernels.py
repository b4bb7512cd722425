"""Compiled loops for h(x) and its derivatives.

With U = V·e^(jθ), an end from bus a to bus b carries

    I = y_own·U_a + y_mutual·U_b,    S = P + jQ = U_a·conj(I).

A bus's injection is the sum of S over its ends, plus conj(shunt)·V². The two ends of a branch are
taken together, as one vector of two complex numbers.

Everything that can be metered has a *slot* in one vector. For n buses, that is the 2n states,
then P and Q at each bus, then P, Q and |I| at each end, then a last slot that stays zero.
"""

import numpy as np

from detector_core.arrays import Complexes, Floats, Ints
from detector_core.compiled import kernel
from detector_core.simd import (
    evens,
    high,
    join,
    load2,
    load4,
    low,
    odds,
    pair,
    prefetch,
    quad,
    store,
    swap_halves,
    swap_neighbours,
)

# |I| has no derivative at zero. Below this current a meter gives no direction.
_NO_CURRENT_PU = 1e-9
_SERIES_RAD = 0.1  # within which the terms that `_turn` leaves out are below rounding
# What is kept per bus: an earlier θ with its cosine and sine; then e^(jθ) and U as last evaluated.
PER_BUS = 8
_UNIT = 4
_PHASOR = 6

# A circuit's `own`, `y_own`, `y_mutual` and `shunt`.
Admittances = tuple[Ints, Complexes, Complexes, Complexes]
# Each row's slot, the rows of angles, whether any row is of a current; and the scratch buffers:
# buses × `PER_BUS`, I per end, the slots, and the pull on each slot. Last, if bays have phase
# errors: per row, the slot of its bay's other half, and the share of that which it reads.
Rows = tuple[Ints, Ints, bool, Floats, Complexes, Floats, Floats, Ints, Floats]


@kernel
def _turn(x: Floats, buses: Floats) -> None:
    """Bring `buses` to this state.

    Angles move little between calls, and a short series for the difference is several times
    cheaper than a sine. An earlier angle that has been left too far behind is overwritten.
    """
    for bus in range(len(buses)):
        t = x[2 * bus] - buses[bus, 0]
        if not abs(t) < _SERIES_RAD:
            t = 0.0
            angle = x[2 * bus]
            buses[bus, 0] = angle
            buses[bus, 1] = np.cos(angle)
            buses[bus, 2] = np.sin(angle)
        s = t * t
        series = pair(1 / 40320, 1 / 362880) * s + pair(-1 / 720, -1 / 5040)
        series = ((series * s + pair(1 / 24, 1 / 120)) * s + pair(-1 / 2, -1 / 6)) * s + 1.0
        cos = buses[bus, 1]
        sin = buses[bus, 2]
        unit = pair(cos, sin) * series[0] + pair(-sin, cos) * (t * series[1])
        store(buses, PER_BUS * bus + _UNIT, join(unit, unit * x[2 * bus + 1]))


@kernel
def _times(left: Floats, right: Floats) -> Floats:
    """left·right, for two complex numbers each."""
    return evens(left) * right + odds(left) * swap_neighbours(right) * quad(-1.0, 1.0, -1.0, 1.0)


@kernel
def _conjugate_times(left: Floats, right: Floats) -> Floats:
    """conj(left)·right, likewise."""
    return evens(left) * right + odds(left) * swap_neighbours(right) * quad(1.0, -1.0, 1.0, -1.0)


@kernel
def fill_slots(circuit: Admittances, rows: Rows, x: Floats) -> None:
    """Write the quantities into the slots of `rows`. |I| is left out unless it is metered."""
    own, y_own, y_mutual, shunt = circuit
    _, _, currents, buses, current, slots, _, _, _ = rows
    n = len(shunt)
    _turn(x, buses)
    for bus in range(n):
        state = load2(x, 2 * bus)
        store(slots, 2 * bus, state)
        store(slots, 2 * (n + bus), load2(shunt, 2 * bus) * pair(1.0, -1.0) * (state[1] * state[1]))
    for branch in range(len(own) // 2):
        a = own[2 * branch]
        b = own[2 * branch + 1]
        u = join(load2(buses, PER_BUS * a + _PHASOR), load2(buses, PER_BUS * b + _PHASOR))
        prefetch(y_own, 2 * branch, 1)
        prefetch(y_mutual, 2 * branch, 1)
        prefetch(slots, 4 * n + 6 * branch, 1)
        i = _times(load4(y_own, 4 * branch), u)
        i += _times(load4(y_mutual, 4 * branch), swap_halves(u))
        power = _conjugate_times(i, u)
        at = 4 * n + 6 * branch
        store(current, 4 * branch, i)
        store(slots, at, low(power))
        store(slots, at + 3, high(power))
        if currents:
            slots[at + 2] = np.sqrt(i[0] * i[0] + i[1] * i[1])
            slots[at + 5] = np.sqrt(i[2] * i[2] + i[3] * i[3])
        store(slots, 2 * (n + a), load2(slots, 2 * (n + a)) + low(power))
        store(slots, 2 * (n + b), load2(slots, 2 * (n + b)) + high(power))


@kernel
def misfit(
    circuit: Admittances, rows: Rows, x: Floats, z: Floats, weight: Floats, residual: Floats
) -> float:
    """Write r = weight·(z − h(x)) to `residual`, and return rᵀr."""
    slot, angles, _, _, _, slots, _, other, cross = rows
    fill_slots(circuit, rows, x)
    for row in range(len(cross)):
        residual[row] = weight[row] * (z[row] - slots[slot[row]] - cross[row] * slots[other[row]])
    for row in range(np.uint64(len(cross)), np.uint64(len(slot))):
        residual[row] = weight[row] * (z[row] - slots[slot[row]])
    for row in angles:  # they are known only up to whole turns
        turns = np.rint((z[row] - slots[slot[row]]) / (2 * np.pi))
        residual[row] -= weight[row] * 2 * np.pi * turns
    return dot(residual, residual)


@kernel
def values_of(rows: Rows, chosen: Ints) -> Floats:
    """h(x) of those rows, from the slots as they were last filled."""
    slot, _, _, _, _, slots, _, other, cross = rows
    values = np.empty(len(chosen))
    for k, row in enumerate(chosen):
        values[k] = slots[slot[row]] + (cross[row] * slots[other[row]] if row < len(cross) else 0.0)
    return values


@kernel
def downhill(
    circuit: Admittances, rows: Rows, x: Floats, weight: Floats, residual: Floats, gradient: Floats
) -> None:
    """Write Hᵀ(weight·residual) to `gradient`. The slots must have been filled at `x`."""
    slot, _, _, _, _, _, pull, other, cross = rows
    for k in range(len(pull)):
        pull[k] = 0.0
    for row in range(len(slot)):
        pull[slot[row]] += weight[row] * residual[row]
    for row in range(len(cross)):
        pull[other[row]] += weight[row] * residual[row] * cross[row]
    _pull_back(circuit, rows, x, gradient)


@kernel
def dot(one: Floats, other: Floats) -> float:
    lanes = quad(0.0, 0.0, 0.0, 0.0)
    whole = len(one) - len(one) % 4
    for k in range(0, whole, 4):
        lanes += load4(one, k) * load4(other, k)
    total = lanes[0] + lanes[1] + lanes[2] + lanes[3]
    for k in range(whole, len(one)):
        total += one[k] * other[k]
    return float(total)


@kernel
def _pull_back(circuit: Admittances, rows: Rows, x: Floats, gradient: Floats) -> None:
    """Write Jᵀ·pull into `gradient`, where J is the Jacobian of the slots, without forming J.

    A pull λ on S is a pull λ·I on U_a and conj(λ)·U_a on I. One of μ on I is conj(y)·μ on each U.
    """
    own, y_own, y_mutual, shunt = circuit
    _, _, currents, buses, current, slots, pull, _, _ = rows
    n = len(shunt)
    for state in range(2 * n):
        gradient[state] = 0.0
    for branch in range(len(own) // 2):
        a = own[2 * branch]
        b = own[2 * branch + 1]
        at = 4 * n + 6 * branch
        u = join(load2(buses, PER_BUS * a + _PHASOR), load2(buses, PER_BUS * b + _PHASOR))
        prefetch(pull, at, 1)
        i = load4(current, 4 * branch)
        on_power = join(load2(pull, at), load2(pull, at + 3))
        on_power += join(load2(pull, 2 * (n + a)), load2(pull, 2 * (n + b)))
        on_current = _conjugate_times(on_power, u)
        if currents:
            near = pull[at + 2] / slots[at + 2] if slots[at + 2] > _NO_CURRENT_PU else 0.0
            far = pull[at + 5] / slots[at + 5] if slots[at + 5] > _NO_CURRENT_PU else 0.0
            on_current += i * quad(near, near, far, far)
        on_u = _times(on_power, i) + _conjugate_times(load4(y_own, 4 * branch), on_current)
        on_u += swap_halves(_conjugate_times(load4(y_mutual, 4 * branch), on_current))
        store(gradient, 2 * a, load2(gradient, 2 * a) + low(on_u))
        store(gradient, 2 * b, load2(gradient, 2 * b) + high(on_u))
    for bus in range(n):
        real = gradient[2 * bus]
        imaginary = gradient[2 * bus + 1]
        vm = x[2 * bus + 1]
        cos = buses[bus, _UNIT]
        sin = buses[bus, _UNIT + 1]
        on_shunt = load2(pull, 2 * (n + bus)) * load2(shunt, 2 * bus)
        on_vm = real * cos + imaginary * sin + 2 * vm * (on_shunt[0] - on_shunt[1])
        on_angle = vm * (imaginary * cos - real * sin)
        store(gradient, 2 * bus, load2(pull, 2 * bus) + pair(on_angle, on_vm))


@kernel
def fill_derivatives(circuit: Admittances, rows: Rows, x: Floats, derivatives: Floats) -> None:
    """Write 1, then ∂(P, Q)/∂V of each shunt, then ∂(P, Q, |I|)/∂(θ_a, V_a, θ_b, V_b) per end.

    With c = conj(y_mutual)·e^(jθ_a − jθ_b) and K = conj(y_own)·V_a + c·V_b,
    S = V_a·K and |I| = |K|.
    """
    own, y_own, y_mutual, shunt = circuit
    n = len(shunt)
    currents = rows[2]
    buses = rows[3]
    _turn(x, buses)
    derivatives[0] = 1.0
    for bus in range(n):
        store(derivatives, 1 + 2 * bus, load2(shunt, 2 * bus) * pair(2.0, -2.0) * x[2 * bus + 1])
    for end in range(len(own)):
        a = own[end]
        b = own[end ^ 1]
        at = 1 + 2 * n + 12 * end
        vm = x[2 * a + 1]
        vm_far = x[2 * b + 1]
        c = np.conj(y_mutual[end] * complex(buses[b, _UNIT], buses[b, _UNIT + 1]))
        c *= complex(buses[a, _UNIT], buses[a, _UNIT + 1])
        y = np.conj(y_own[end])
        k = y * vm + c * vm_far
        real = quad(-c.imag * vm_far, y.real, c.imag * vm_far, c.real)  # of K's derivatives
        imaginary = quad(c.real * vm_far, y.imag, -c.real * vm_far, c.imag)
        store(derivatives, at, real * vm + quad(0.0, k.real, 0.0, 0.0))
        store(derivatives, at + 4, imaginary * vm + quad(0.0, k.imag, 0.0, 0.0))
        if currents:
            size = np.sqrt(k.real * k.real + k.imag * k.imag)
            scale = 1 / size if size > _NO_CURRENT_PU else 0.0
            store(derivatives, at + 8, (real * k.real + imaginary * k.imag) * scale)


@kernel
def crossed(start: Ints, partner: Ints, cross: Floats, data: Floats) -> Floats:
    """The entries of a sparse matrix, once each row has that share of its partner's, which has the
    same pattern."""
    mixed = data.copy()
    for row in range(len(cross)):
        offset = start[partner[row]] - start[row]
        for entry in range(start[row], start[row + 1]):
            mixed[entry] += cross[row] * data[entry + offset]
    return mixed


@kernel
def gather(source: Ints, target: Ints, derivatives: Floats, data: Floats) -> None:
    """Overwrite `data` with the sums  data[target] += derivatives[source]."""
    for entry in range(len(data)):
        data[entry] = 0.0
    for term in range(len(source)):
        data[target[term]] += derivatives[source[term]]
