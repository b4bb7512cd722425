"""What the user of `calibrate` must be told of the history, in a few sentences."""

import numpy as np

from detector_core.calibration.health import Entry, Findings
from detector_core.calibration.noise import FEWEST_READINGS
from detector_core.errors import abridged

# Drift that lasts for more than a small part of the history cannot be measured in it.
_AMPLE_HISTORY = 1000
_WRONG_BY = 1.5


def history_notes(findings: Findings, report: Entry) -> list[str]:
    notes = [*_sigma_notes(findings), *_fault_notes(findings, report)]
    snapshots = findings.screened.history.given
    arl0 = findings.arl0
    if snapshots < _AMPLE_HISTORY:
        notes.append(
            f"{snapshots:,} snapshots of history are too few to measure slow drift; "
            f"give {_AMPLE_HISTORY:,} or more"
        )
    if snapshots < arl0:
        notes.append(
            f"the history ({snapshots:,} snapshots) is too short to show one false alarm in "
            f"{arl0:,.0f}, so the threshold rests on a model of the tail"
        )
    slow = float(np.median(findings.proof.fit.meter_inflation[:, -1]))
    if slow > _WRONG_BY:
        notes.append(
            f"meter errors persist from one snapshot to the next, so a small attack must be "
            f"about {np.sqrt(slow):.1f} times as large to be seen as with independent errors"
        )
    return notes + _raised_notes(report["replay"])


def _sigma_notes(findings: Findings) -> list[str]:
    meters = findings.site.meters
    fit = findings.proof.fit
    used = findings.measured
    if not used.any():
        return []
    ratio = np.where(used, fit.sigma / meters.stated_sigma, 1.0)
    notes = []
    usual = float(np.median(ratio[used]))
    if abs(np.log(usual)) > np.log(_WRONG_BY):
        notes.append(
            f"the meters' noise is about {usual:.2g} times their stated sigma, as is now known"
        )
        ratio = np.where(ratio > max(usual, 1), ratio / max(usual, 1), 1.0)
    off = np.abs(np.log(ratio))
    if wrong := np.argsort(-off)[: np.count_nonzero(off > np.log(_WRONG_BY))].tolist():
        listed = [
            f"{meters.ids[k]} (stated {meters.stated_sigma[k]:.3g}, found {fit.sigma[k]:.3g})"
            for k in wrong
        ]
        notes.append(
            f"the stated sigma is wrong, and the one found is used, for {abridged(listed, 20)}"
        )
    return notes


def _fault_notes(findings: Findings, report: Entry) -> list[str]:
    notes = []
    meters = findings.site.meters
    if aside := [f"{e['meter']} ({e['fault']})" for e in report["meters"] if e["set_aside"]]:
        notes.append(f"these channels are set aside until the next calibration: {abridged(aside)}")
    corrected = [
        f"{e['meter']} ({e['fault']})"
        for e in report["meters"]
        if not e["set_aside"] and e["fault"] in ("offset", "ratio", "phase")
    ]
    corrected += [f"{e['quantity']} of {e['branch'] or e['bus']}" for e in report["network"]]
    if corrected:
        notes.append(f"these disagree with the rest, and are corrected: {abridged(corrected)}")
    if notes:
        notes[-1] += "; an attack that lasted all through the history would be hidden among them"
    readings = findings.screened.history.readings
    unread = meters.analogue & (np.isfinite(readings).sum(axis=0) < FEWEST_READINGS)
    if unseen := [meters.ids[k] for k in np.flatnonzero(unread)]:
        notes.append(f"the history has too few readings to learn from for {abridged(unseen)}")
    return notes


def _raised_notes(replay: Entry) -> list[str]:
    if not replay["raised"]:
        return []
    raised = abridged(
        [f"bus {each['bus']} ({each['factor']:.1f} times)" for each in replay["raised"]]
    )
    note = (
        f"the replay gave too many alarms ({replay['alarms_at_first']}, where "
        f"{replay['alarms_asked']:.2g} were asked), so the threshold is raised for {raised}; "
        "if those were attacks, calibrate without them"
    )
    return [note] + ["the asked rate of false alarms is still not met"] * (not replay["rate_met"])
