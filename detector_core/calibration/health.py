"""The health report: the meters to repair and the network data to correct, worst first."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from detector_core.arrays import Bools, Floats
from detector_core.calibration.blunders import Blunder
from detector_core.calibration.learning import Lesson
from detector_core.calibration.parameters import Family
from detector_core.calibration.replay import Proof
from detector_core.calibration.screening import Screened
from detector_core.calibration.set_aside import Stuck
from detector_core.detection.stealthy.witnesses import find_witnesses
from detector_core.model import Site

Entry = dict[str, Any]

_FORMAT = 1
_PLOTTED = 200  # meters
_NOISY = 1.5  # times the stated sigma
_REVERSED = 0.15  # a gain this near to -1
# An error within its family's ordinary spread is listed if it is this large, and is this sure.
_WORTH_CORRECTING = {Family.RESISTANCE: 0.2, Family.REACTANCE: 0.09, Family.CHARGING: 0.2}
_SURE_SIGMAS = 4.0
_ENTANGLED = 0.7  # the correlation of two estimates' errors


@dataclass(frozen=True, eq=False)
class Findings:
    site: Site
    arl0: float
    screened: Screened
    lesson: Lesson
    stuck: list[Stuck]
    proof: Proof

    @property
    def measured(self) -> Bools:
        """The meters whose sigma is the noise that they showed."""
        meters = self.site.meters
        fit = self.proof.fit
        assert fit.learned
        measured = meters.carries & (fit.sigma > self.screened.held_error)
        measured[fit.learned.set_aside] = measured[find_witnesses(meters)[0]] = False
        return measured


def health_report(findings: Findings) -> Entry:
    """As docs/calibration.md describes it."""
    report = _Report(findings)
    proof = findings.proof
    fit = findings.lesson.fit
    history = findings.screened.history
    frozen = findings.screened.frozen.sum(axis=0).tolist()
    numbers = findings.site.network.buses.number.tolist()
    return {
        "format": _FORMAT,
        "snapshots": history.given,
        "replay": {
            "snapshots": proof.last.snapshots,
            "alarms_asked": proof.last.snapshots / findings.arl0,
            "alarms_at_first": proof.first.alarms,
            "alarms": proof.last.alarms,
            "rate_met": bool(proof.last.meets(findings.arl0)),
            "normal_share": proof.last.normal / proof.last.snapshots,
            "raised": [{"bus": bus, "factor": factor} for bus, factor in proof.raised.items()],
        },
        "meters": report.meters(),
        "network": report.network(),
        "moving": report.moving(),
        "frozen": [
            {"bus": numbers[bus], "snapshots": frozen[bus]}
            for bus in np.argsort(frozen[:-1])[::-1].tolist()
            if frozen[bus]
        ],
        "feed_frozen_snapshots": frozen[-1],
        "usual_errors": {
            family.name.lower(): float(fit.sizes[family])
            for family in (*_WORTH_CORRECTING, Family.RATIO, Family.VOLTAGE_RATIO, Family.PHASE)
            if fit.determined[fit.parameters.family == family].sum() > 1
        },
        "stretches": [
            int(history.number[(span.start + span.stop) // 2]) for span in findings.lesson.stretches
        ],
    }


class _Report:
    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._fit = findings.lesson.fit
        self._parameters = self._fit.parameters
        self._meters = findings.site.meters
        self._theta = self._fit.theta
        self._true = self._fit.true_values()[:, : len(self._meters)] / self._meters.to_pu

    def meters(self) -> list[Entry]:
        findings = self._findings
        meters = self._meters
        faults = dict[int, Entry]()
        history = findings.screened.history
        for stuck in findings.stuck:
            if stuck.disagrees or stuck.value == 0:
                faults[stuck.meter] = _stuck(
                    stuck, int(history.number[stuck.since]), float(meters.sigma[stuck.meter])
                )
        for row in findings.screened.implausible.tolist():
            read = np.nanmedian(history.readings[:, row])
            true = np.median(self._true[:, row])
            detail = f"reads about {read:.4g}, where the other meters say {true:.3g}"
            faults.setdefault(
                row, _fault("implausible", detail, float(abs(read - true) / meters.sigma[row]))
            )
        for blunder in self._fit.blunders:
            if self._parameters.family[blunder.parameter] >= Family.RATIO:
                for row, entry in self._miswired(blunder):
                    faults.setdefault(row, entry)
        for row, count in findings.proof.failed.items():
            detail = f"disagrees with the other meters in the last {count:,} snapshots"
            faults.setdefault(row, _fault("failed", detail, None))
        fit = findings.proof.fit
        assert fit.learned
        ratio = np.where(findings.measured, fit.sigma / meters.stated_sigma, 0.0)
        for row in np.flatnonzero(ratio > _NOISY).tolist():
            detail = f"has a sigma of {fit.sigma[row]:.3g}, not {meters.stated_sigma[row]:.3g}"
            faults.setdefault(row, _fault("noisy", detail, float(ratio[row])))
        entries: list[Entry] = []
        for row in sorted(
            faults, key=lambda row: (faults[row]["fault"] == "noisy", -(faults[row]["sigmas"] or 0))
        ):
            entry = {
                "meter": meters.ids[row],
                "set_aside": row in fit.learned.set_aside,
                **faults[row],
            }
            if len(entries) < _PLOTTED:
                entry |= {"read": self._read(row), "estimated": _listed(self._true[:, row])}
            entries.append(entry)
        return entries

    def network(self) -> list[Entry]:
        fit = self._fit
        family = self._parameters.family
        found = {
            b.parameter: (b.sigmas, b.alternatives)
            for b in fit.blunders
            if family[b.parameter] < Family.RATIO
        }
        sigma = np.maximum(np.sqrt(np.mean(fit.draws**2, axis=1)), 1e-12)
        for own, least in _WORTH_CORRECTING.items():
            large = (family == own) & (
                np.abs(fit.ordinary) > np.maximum(least, _SURE_SIGMAS * sigma)
            )
            for k in np.flatnonzero(large).tolist():
                correlation = fit.draws @ fit.draws[k] / (fit.draws.shape[1] * sigma * sigma[k])
                entangled = [
                    j for j in np.flatnonzero(np.abs(correlation) > _ENTANGLED).tolist() if j != k
                ]
                found.setdefault(k, (float(abs(fit.ordinary[k]) / sigma[k]), tuple(entangled)))
        return [
            self._correction(k)
            | {"sigmas": found[k][0], "cannot_be_told_from": self._names(k, found[k][1])}
            for k in sorted(found, key=lambda k: -found[k][0])
        ]

    def moving(self) -> list[Entry]:
        fit = self._fit
        devices = self._parameters.devices
        settings = fit.settings + self._parameters.settings(self._theta)
        return [
            self._device(int(devices.candidates[k]), settings[:, k])
            | {"cannot_be_told_from": [] if fit.distinct[k] else ["a move of a device nearby"]}
            for k in np.flatnonzero(fit.moving).tolist()
        ]

    def _miswired(self, blunder: Blunder) -> list[tuple[int, Entry]]:
        parameters = self._parameters
        meters = self._meters
        family = parameters.family[blunder.parameter]
        row = int(parameters.subject[blunder.parameter])
        whole_bay = family in (Family.RATIO, Family.PHASE)
        errors = parameters.meter_errors(self._theta)
        entries = []
        for each in sorted({row, int(parameters.partner[row])}) if whole_bay else [row]:
            gain = float(errors.gain[each])
            true = self._true[:, each]
            if family == Family.OFFSET:
                offset = errors.offset[each] / meters.to_pu[each]
                fault = "offset"
                detail = f"reads {offset:+.3g} off"
                error = abs(offset)
            elif family == Family.PHASE:
                turn = abs(float(errors.cross[each]))
                fault = "phase"
                detail = f"has a phase error of {np.degrees(turn):.2g} degrees"
                error = turn * np.abs(self._true[:, parameters.partner[each]]).mean()
            else:
                fault = "ratio"
                detail = f"reads {gain:.3g} times the true value"
                if abs(gain + 1) < _REVERSED:
                    fault = "reversed"
                    detail = "has the wrong sign"
                error = abs(gain - 1) * np.abs(true).mean()
            entry = _fault(fault, detail, float(error / meters.stated_sigma[each]))
            entries.append(
                (
                    each,
                    entry
                    | {"cannot_be_told_from": self._names(blunder.parameter, blunder.alternatives)},
                )
            )
        return entries

    def _read(self, row: int) -> list[float | None]:
        parts = self._meters.parts_of(row)
        to_pu = self._meters.to_pu
        history = self._findings.screened.history.readings
        means = [
            np.ma.masked_invalid(history[span][:, parts] @ to_pu[parts]).mean() / to_pu[row]
            for span in self._findings.lesson.stretches
        ]
        return [None if mean is np.ma.masked else float(f"{mean:.6g}") for mean in means]

    def _correction(self, parameter: int) -> Entry:
        family = self._parameters.family[parameter]
        subject = int(self._parameters.subject[parameter])
        if family in (Family.TAP, Family.SHUNT):
            entry = self._device(subject, self._theta[[parameter]])
            return entry | {"estimated": entry["estimated"][0]}
        network = self._findings.site.network
        branches = network.branches
        charging = (branches.shunt_from_pu + branches.shunt_to_pu).imag
        stated = float(
            (branches.impedance_pu.real, branches.impedance_pu.imag, charging)[family][subject]
        )
        return {
            "quantity": Family(family).name.lower(),
            "branch": network.branch_label(subject),
            "bus": None,
            "stated": stated,
            "estimated": stated * (1 + float(self._theta[parameter])),
        }

    def _device(self, device: int, settings: Floats) -> Entry:
        devices = self._parameters.devices
        network = self._findings.site.network
        branch, bus = devices.place(device)
        if branch:
            stated = float(network.branches.tap[device])
            estimated = stated * np.exp(settings)
        else:
            stated = float(devices.bank_pu[device - devices.first_shunt]) * network.base_mva
            estimated = stated + settings * network.base_mva
        quantity = "tap" if branch else "shunt"
        return {
            "quantity": quantity,
            "branch": branch,
            "bus": bus,
            "stated": stated,
            "estimated": _listed(estimated),
        }

    def _names(self, own: int, others: tuple[int, ...]) -> list[str]:
        """The other meters and network data that would explain as much."""
        return [name for name in dict.fromkeys(map(self._name, others)) if name != self._name(own)]

    def _name(self, parameter: int) -> str:
        if self._parameters.family[parameter] >= Family.RATIO:
            return f"meter {self._meters.ids[self._parameters.subject[parameter]]}"
        entry = self._correction(parameter)
        place = f"branch {entry['branch']}" if entry["branch"] else f"bus {entry['bus']}"
        return f"{entry['quantity']} of {place}"


def _stuck(stuck: Stuck, first: int, sigma: float) -> Entry:
    since = f" from snapshot {first + 1:,}" if first else " throughout"
    detail = f"reads {stuck.value:g}{since}"
    if stuck.expected is None:
        return _fault(
            "stuck" if stuck.value else "dead", f"{detail}, and no other meter checks it", None
        )
    entry = _fault(
        "stuck" if stuck.value else "dead",
        f"{detail}, where the other meters say {stuck.expected:.3g}",
        abs(stuck.value - stuck.expected) / sigma,
    )
    return entry if stuck.disagrees else entry | {"cannot_be_told_from": ["a true zero"]}


def _fault(fault: str, detail: str, sigmas: float | None) -> Entry:
    return {"fault": fault, "detail": detail, "sigmas": sigmas, "cannot_be_told_from": []}


def _listed(values: Floats) -> list[float]:
    return [float(f"{value:.6g}") for value in values]
