"""The attacks' signatures laid out again, for the screening that every quiet snapshot gets.

The variants of an attack on one plant have much the same rows. A sheet holds eight of their
columns side by side, so one instruction takes a row of all eight.
"""

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.compiled import kernel
from detector_core.signatures.blocks import Blocks, extent
from detector_core.signatures.hypotheses import Hypotheses
from detector_core.signatures.significance import neg_log_p, neg_log_p_bound
from detector_core.simd import ONE, TWO, load8, prefetch, store

_WIDTH = 8
_EIGHT = np.uint64(_WIDTH)
_NOTHING = np.zeros(_WIDTH, np.float32)

# Sheet s has the entries start[s] to start[s + 1]. Each is a row's place in the flat EWMA bank, and
# eight numbers. The last is attacks × (hypothesis, its first column in the sheets, its columns).
Sheets = tuple[Ints, Ints, Floats, Ints]
_NO_PLACES = np.empty(0, np.uint32)
NO_SHEETS: Sheets = _NO_PLACES, _NO_PLACES, _NOTHING[:0], _NO_PLACES.reshape(0, 3)


def lay_out(hypotheses: Hypotheses) -> Sheets:
    blocks = hypotheses.blocks
    attacks = np.arange(hypotheses.attacks.stop).reshape(-1, hypotheses.generators).T
    sizes = np.diff(blocks.row_start[: attacks.size + 1]).astype(np.int64)[attacks]
    attacks = np.take_along_axis(attacks, np.argsort(-sizes, axis=1, kind="stable"), axis=1)
    dims = np.diff(blocks.column_start[: attacks.size + 1]).astype(np.int64)[attacks]
    sheets = -(-dims.sum(axis=1) // _WIDTH)
    first = _WIDTH * (np.cumsum(sheets) - sheets)[:, None] + np.cumsum(dims, axis=1) - dims
    members = np.column_stack([attacks.ravel(), first.ravel(), dims.ravel()]).astype(np.uint32)
    most = int(sizes.sum(axis=1) @ sheets)
    return *_filled(blocks, members, int(sheets.sum()), most, hypotheses.rows), members


@kernel
def _filled(
    blocks: Blocks, members: Ints, sheets: int, most: int, rows: int
) -> tuple[Ints, Ints, Floats]:
    start = np.zeros(sheets + 1, np.uint32)
    places = np.empty(most, np.uint32)
    data = np.empty(_WIDTH * most, np.float32)
    entry_of = np.full(rows, -1)
    count = 0
    for member in range(len(members)):
        attack, first, dims = members[member]
        begin, size = extent(blocks.row_start, int(np.int64(attack)))
        for column in range(dims):
            sheet, lane = divmod(np.int64(first + column), _WIDTH)
            source = np.int64(blocks.data_start[attack]) + np.int64(column) * size
            for k in range(size):
                row = blocks.row[begin + k]
                if entry_of[row] < start[sheet]:
                    entry_of[row] = count
                    places[count] = 3 * row
                    store(data, _WIDTH * count, load8(_NOTHING, 0))
                    count += 1
                data[_WIDTH * entry_of[row] + lane] = blocks.data[source + k]
            start[sheet + 1] = count
    return start, places[:count], data[: _WIDTH * count]


@kernel
def screen_attacks(
    sheets: Sheets,
    log_prior: Floats,
    noise: tuple[Floats, Floats, Floats],
    errors: Floats,
    floor: float,
    evidence: Floats,
) -> float:
    """As `significance.screen` of all attacks, without their scores."""
    start, places, data, members = sheets
    white, inflation, share = noise
    bank = errors.ravel()
    squares = np.empty((3, _WIDTH * len(start)), np.float32)
    for sheet in range(len(start) - 1):
        now = fast = slow = load8(_NOTHING, 0)
        for entry in range(start[sheet], start[sheet + 1]):
            prefetch(data, _EIGHT * entry, 1)
            terms = load8(data, _EIGHT * entry)
            at = np.uint64(places[entry])
            now = now + terms * bank[at]
            fast = fast + terms * bank[at + ONE]
            slow = slow + terms * bank[at + TWO]
        store(squares, _WIDTH * sheet, now * now)
        store(squares, _WIDTH * (len(start) + sheet), fast * fast)
        store(squares, _WIDTH * (2 * len(start) + sheet), slow * slow)
    whites = white.astype(np.float32)
    most = 0.0
    for member in range(len(members)):
        attack = members[member, 0]
        first = np.uint64(members[member, 1])
        dims = int(np.int64(members[member, 2]))
        one = two = three = np.float32(0)
        column = first
        while column < first + np.uint64(dims):
            one += squares[0, column]
            two += squares[1, column]
            three += squares[2, column]
            column += ONE
        if attack < len(share):
            one /= np.float32(share[attack, 0])
            two /= np.float32(share[attack, 1])
            three /= np.float32(share[attack, 2])
        one /= whites[0] * inflation[attack, 0]
        two /= whites[1] * inflation[attack, 1]
        three /= whites[2] * inflation[attack, 2]
        chi2 = float(max(one, two, three))
        evidence[attack] = 0.0
        if neg_log_p_bound(chi2, dims) + log_prior[attack] > min(floor, most):
            evidence[attack] = max(neg_log_p(chi2, dims) + log_prior[attack], 0.0)
            most = max(most, evidence[attack])
    return most
