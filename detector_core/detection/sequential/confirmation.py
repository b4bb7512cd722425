"""Whether a cause has lasted, which neither a spike nor a station that has just frozen can show.

A spike, or a load step that reaches two stations in different scans, is gone in the next snapshot.
A frozen station's error is confined to its own readings. So where either is possible, a cause is
reported only once later snapshots bear it out, with any station that has not changed since
free to read anything.
"""

import numpy as np

from detector_core.arrays import NO_INDICES, Floats, Ints
from detector_core.detection.evidence import Track
from detector_core.detection.sequential import ewma
from detector_core.signatures.blocks import correlate
from detector_core.signatures.hypotheses import Hypotheses

# Noise reaches these log odds once in a thousand tries. One snapshot of 4 sigmas gives them.
LOG_ODDS = 7.0
# With less than this share of a cause left to see, the rest is within its signature's error.
_VISIBLE = 0.05
_APART = 1e-3  # a cause that overlaps another less is fitted without it
_BLAMED = 0.3  # the correlation of a cause with a reading that could account for it


def has_lasted(
    hypotheses: Hypotheses, track: Track, transients: bool, unchanged: Ints | None
) -> bool:
    if track.support > LOG_ODDS:
        return True
    return not transients and (
        unchanged is None or not len(blamed_rows(hypotheses, track, unchanged))
    )


def blamed_rows(hypotheses: Hypotheses, track: Track, rows: Ints) -> Ints:
    return rows[
        hypotheses.correlation(track.hypothesis).closeness_to(hypotheses.of_meter(rows)) > _BLAMED
    ]


def support(
    hypotheses: Hypotheses,
    members: tuple[int, ...],
    track: Track,
    errors: Floats,
    free: list[Ints],
) -> float:
    """The log odds that the latest snapshot gives the track, against nothing.

    `errors` is the EWMA bank with that snapshot. The other `members` and the `free` rows are given.
    """
    own = track.hypothesis
    rows = np.unique(np.concatenate([NO_INDICES, *free]))
    if hypotheses.row_of(own) in rows:
        return 0.0
    closeness = hypotheses.correlation(own).closeness_to(np.array(members))
    near = (k for k, close in zip(members, closeness.tolist(), strict=True) if close > _APART)
    given = {*near, *hypotheses.absent_near([own], rows)} - {own}
    together = (own, *sorted(given))
    gram, parts = hypotheses.gram(together)
    scores = correlate(hypotheses.blocks, np.array(together), errors)[:, 0]
    mine = parts[0]
    rest = slice(parts[0].stop, None)
    span = hypotheses.span(members)
    amounts = hypotheses.fit(span, errors)[span.parts[members.index(own)]]
    direction = amounts[:, 1] - ewma.WEIGHTS[1] * amounts[:, 0]  # as it was before this snapshot
    direction /= max(float(np.linalg.norm(direction)), 1e-12)
    overlap = direction @ gram[mine, rest]
    explained = overlap @ hypotheses.span(together[1:]).inverse
    visible = 1 - explained @ overlap
    if visible < _VISIBLE:
        return 0.0
    shown = direction @ scores[mine] - explained @ scores[rest]
    amplitude = track.amplitude
    return float(amplitude * (shown - amplitude * visible / 2) / hypotheses.inflation[own, 0])
