"""Other readings of the paper's linear study, tried as explanations of its published accuracy."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from detector_core.arrays import Floats
from detector_core.studies.baselines import removal
from detector_core.studies.linear import over_systems, published
from detector_core.studies.linear_system import REGIONS
from detector_core.studies.linear_trial import ARL0, LONGEST_RUN, Reading, Trial
from detector_core.studies.runs import first_alarm, located, run_length
from detector_core.studies.tables import Cell, Measured, Table, percent

_SNRS = (1, 3, 6)
_COLUMNS = [("ARL", "paper"), ("Accuracy", "paper"), ("Accuracy", "χ²")]
_READINGS = {
    "As in the tables above": Reading(),
    "H half as dense": Reading(density=0.1),
    "H twice as dense": Reading(density=0.4),
    "β shifts all five states alike": Reading(equal_shift=True),
    "β is drawn again on each snapshot": Reading(redrawn=True),
    "β spreads through A to other regions": Reading(spreads=True),
    "The attacker shows the target state": Reading(shows_target=True),
    "The same, and thresholds are set under that attack with β = 0": Reading(
        shows_target=True, forged_in_control=True
    ),
    "The same again, with H half as dense": Reading(0.1, shows_target=True, forged_in_control=True),
}
_RAW = "χ² takes the smallest remainder, whatever its degrees of freedom"
_CAUSED = "Alarms that the noise alone would have raised are not counted"
_WINDOW = f"Location by mean ‖β_i‖₁ over {ARL0} attacked snapshots"
_TOLD = "Location by likelihood, told each region's exact attack"

# By reading, measure, method and SNR.
Findings = dict[tuple[str, str, str, int], Measured]


def try_readings(number: int, seed: int, replications: int) -> Findings:
    found: Findings = {}
    for label, reading in _READINGS.items():
        trial = Trial(seed, number, reading)
        for snr in _SNRS:
            for method in ("χ²", "paper"):
                runs = trial.runs(method, snr, replications)
                found[label, "ARL", method, snr] = run_length(runs)
                found[label, "Accuracy", method, snr] = located(runs)
            if reading == Reading():
                found |= _other_scorings(trial, snr, replications)
    return found


def _other_scorings(trial: Trial, snr: int, replications: int) -> Findings:
    """The usual attacks, with the location or its accuracy worked out in other ways."""
    system = trial.system
    detector = trial.detector("paper")
    chi2 = trial.watcher("χ²", 0)
    right: dict[str, list[bool]] = {label: [] for label in (_RAW, _CAUSED, _WINDOW, _TOLD)}
    for region, random in trial.attacks(snr, replications):
        marks = np.array([system.honest[k] @ trial.shift(k, random)[0] for k in range(REGIONS)])
        marks *= snr
        # H·x leaves no residual, so it is left out.
        noise = random.normal(0, trial.sigma, (LONGEST_RUN, marks.shape[1]))
        readings = noise + marks[region]

        run = first_alarm(detector, readings, LONGEST_RUN)
        if not detector.step(noise[run.length - 1]).alarm:
            right[_CAUSED].append(run.location == region)
        misfits = np.sum(((readings[run.length - 1] - marks) @ system.projection) ** 2, axis=1)
        right[_TOLD].append(misfits.argmin() == region)
        norms = [list(detector.step(z).beta_norms.values()) for z in islice(readings, ARL0)]
        right[_WINDOW].append(np.mean(norms, axis=0).argmax() == region)
        alarming = readings[first_alarm(chi2, readings, LONGEST_RUN).length - 1]
        right[_RAW].append(_smallest_remainder(trial, alarming) == region)
    return {
        (label, "Accuracy", "χ²" if label == _RAW else "paper", snr): percent(outcomes)
        for label, outcomes in right.items()
        if outcomes
    }


def _smallest_remainder(trial: Trial, readings: Floats) -> int:
    projection = trial.system.projection
    residual = projection @ readings
    return int(
        np.argmax([removal(projection[np.ix_(m, m)], residual[m])[0] for m in trial.system.forged])
    )


def readings_table(findings: Sequence[Findings], replications: int) -> Table:
    columns = [(name, method, snr) for name, method in _COLUMNS for snr in _SNRS]
    rows: list[list[Cell]] = [["Published", *(Measured(published(*c).value) for c in columns)]]
    for label in (*_READINGS, _RAW, _CAUSED, _WINDOW, _TOLD):
        keys = ((label, *column) for column in columns)
        cells = ([found[key] for found in findings if key in found] for key in keys)
        rows.append([label, *(over_systems(cell) if cell else None for cell in cells)])
    header = [
        f"{m.replace('paper', 'SGL')} {name.replace('Accuracy', '%')}, SNR {snr}"
        for name, m, snr in columns
    ]
    note = (
        f"% is accuracy. Means of {len(findings)} systems with {replications} replications each. "
        "The noise is fitted again for each reading."
    )
    return Table("linear-readings", "Other readings of the paper", ["Reading", *header], rows, note)
