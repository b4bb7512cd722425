"""Checks that what calibration learned fits the site of a model read from a file."""

from typing import Any

import numpy as np

from detector_core.detection.stealthy.jumps import WINDOW
from detector_core.detection.stealthy.matching import WIDTHS
from detector_core.detection.stealthy.witnesses import find_witnesses
from detector_core.grid.measurement import Measurement
from detector_core.model import Learned, Model, PaperFit, SequentialFit, Site
from detector_core.signatures.causes import VARIANTS
from detector_core.signatures.devices import Devices


def check_fit(site: Site, fit: PaperFit | SequentialFit) -> None:
    meters = site.meters
    buses = len(site.network.buses)
    generators = len(site.network.generator_buses)
    shapes: list[tuple[str, Any, tuple[int, ...]]] = [
        ("x", site.x, (2 * buses,)),
        ("forged", site.forged, (generators, len(meters))),
    ]
    if isinstance(fit, PaperFit):
        require("clean_mean", fit.clean_mean > 0)
        shapes.append(("column_scale", fit.column_scale, (2 * generators,)))
    else:
        rows = len(meters) + np.count_nonzero(~meters.has_reading)
        require("sigma", fit.sigma.shape == (len(meters),) and all(fit.sigma[meters.analogue] > 0))
        factors = fit.power_prior, fit.attack_inflation, fit.meter_inflation
        require("weights", all(factor.min() > 0 for factor in factors))
        variants = len(VARIANTS) - (fit.slack_response is None)
        if fit.slack_response is not None:
            shapes.append(("slack_response", fit.slack_response, site.forged.shape))
        if fit.learned:
            shapes += _check_learned(site, fit.learned)
        shapes += [
            ("power_prior", fit.power_prior, (generators,)),
            ("bias", fit.bias, (len(meters),)),
            ("power_response", fit.power_response, site.forged.shape),
            ("voltage_response", fit.voltage_response, site.forged.shape),
            ("reliance", fit.reliance, (generators, int(rows))),
            ("attack_inflation", fit.attack_inflation, (generators * variants, 3)),
            ("meter_inflation", fit.meter_inflation, (len(meters), 3)),
        ]
    for name, array, shape in shapes:
        entries = array if isinstance(array, np.ndarray) else array.data
        require(name, array.shape == shape and bool(np.isfinite(entries).all()))


def check_stealth(model: Model) -> None:
    network = model.site.network
    movement = model.movement
    gaps = model.gaps
    require("method", model.method == "sequential" or not (movement or gaps))
    if movement:
        buses = len(network.buses)
        plants = len(network.generator_buses)
        shapes = {
            "smoothing": (buses, WINDOW - 3),
            "mixture": (buses, len(WIDTHS)),
            "threshold": (plants,),
        }
        for name, array in vars(movement).items():
            require(name, _is_finite(array, shapes.get(name, (buses,)), "f"))
        positive = (
            movement.usual,
            movement.mixture,
            movement.wander,
            movement.astray,
            movement.threshold,
        )
        require("movement", all(each.min() > 0 for each in positive))
    if gaps:
        witnesses = find_witnesses(model.site.meters)[0].shape
        for name, array in vars(gaps).items():
            require(name, _is_finite(array, witnesses, "i" if name == "hold" else "f"))
        require("gaps", min(gaps.median_sd.min(), gaps.level_sd.min()) > 0)


def _is_finite(array: Any, shape: tuple[int, ...], kind: str) -> bool:
    return array.shape == shape and array.dtype.kind == kind and bool(np.isfinite(array).all())


def _check_learned(site: Site, learned: Learned) -> list[tuple[str, Any, tuple[int, ...]]]:
    """Returns the shapes that its arrays must have."""
    network = site.network
    meters = len(site.meters)
    measurement = Measurement(network, site.meters)
    devices = Devices(measurement).candidates
    for name, index, allowed in (
        ("partner", learned.partner, np.arange(meters)),
        ("set_aside", learned.set_aside, np.arange(meters)),
        ("devices", learned.devices, devices),
    ):
        require(
            name,
            index.dtype.kind == "i" and index.ndim == 1 and bool(np.isin(index, allowed).all()),
        )
    place = np.column_stack(
        [measurement.bus, measurement.branch, np.diff(measurement.pattern.indptr)]
    )
    require("partner", np.array_equal(place[learned.partner], place[:meters]))
    require("devices", bool(np.all(np.diff(learned.devices) > 0)))
    positive = learned.gain, learned.network_inflation, learned.hold_limit
    require("weights", all(each.min(initial=1) > 0 for each in positive))
    return [
        *((name, getattr(learned, name), (meters,)) for name in ("gain", "cross", "partner")),
        ("impedance_pu", learned.impedance_pu, (len(network.branches),)),
        ("charging", learned.charging, (len(network.branches),)),
        ("settings", learned.settings, learned.devices.shape),
        ("hold_limit", learned.hold_limit, (len(network.buses) + 1,)),
        ("network_inflation", learned.network_inflation, (len(network.branches) + len(devices), 3)),
    ]


def require(part: str, holds: bool) -> None:
    if not holds:
        raise ValueError(f"its {part} does not fit the rest")
