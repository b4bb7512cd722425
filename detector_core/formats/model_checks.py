"""Checks that a model read from a file is consistent. The kernels do not check their indices."""

import math
import re
from dataclasses import fields
from typing import Any

import numpy as np

from detector_core.formats.fit_checks import check_fit, require
from detector_core.grid.equipment import banks_at
from detector_core.grid.meters import ON_BRANCH, Kind, Meters
from detector_core.grid.network import Network
from detector_core.grid.scope import SCOPES
from detector_core.model import NAME_PATTERN, Model

_MAY_BE_UNSET = ("sigma", "p_min_mw", "p_max_mw", "neutral", "step", "lowest", "highest", "mvar")


def check_model(model: Model) -> None:
    """Raises ValueError, naming the first part that does not fit."""
    site = model.site
    fit = model.fit
    network = site.network
    meters = site.meters
    buses = len(network.buses)
    branches = len(network.branches)
    require("name", re.fullmatch(NAME_PATTERN, model.name) is not None)
    numbers = model.arl0, model.threshold, model.l1, model.l2, network.base_mva, model.scan_s or 1
    require("settings", site.scope in SCOPES and all(0 <= n < math.inf for n in numbers))
    tables = network.buses, network.branches, network.generators, meters
    for table in (*tables, network.loads, network.shunts, network.tap_steps):
        for field in () if table is None else fields(table):
            if (column := getattr(table, field.name)) is not None:
                _check_column(field.name, column, len(table or ()))
    indices = [
        ("from_bus", network.branches.from_bus, 0, buses),
        ("to_bus", network.branches.to_bus, 0, buses),
        ("generator bus", network.generators.bus, 0, buses),
        ("meter bus", meters.bus, 0, buses),
        ("meter branch", meters.branch, -1, branches),
        ("meter kind", meters.kind, 0, len(Kind)),
        ("meter number", meters.column("number"), 0, 2**31),
    ]
    indices += [("bus", table.bus, 0, buses) for table in (network.loads, network.shunts) if table]
    if steps := network.tap_steps:
        indices.append(("tap changer", steps.branch, 0, branches))
        require("tap changer", bool(np.all((steps.ratio > 0) & (steps.impedance > 0))))
    for name, index, low, end in indices:
        require(name, index.dtype.kind == "i" and bool(np.all((low <= index) & (index < end))))
    flags = meters.trusted, network.generators.watched
    require("flags", all(each is None or each.dtype.kind == "b" for each in flags))
    require("meter branch", np.array_equal(np.isin(meters.kind, ON_BRANCH), meters.branch >= 0))
    _check_equipment(network, meters)
    require("sigma", bool(np.all(meters.sigma[meters.analogue] > 0) and meters.to_pu.all()))

    generators = len(network.generator_buses)
    require("generators", generators > 0 and len(site.region) == buses)
    check_fit(site, fit)


def _check_equipment(network: Network, meters: Meters) -> None:
    """Each tap position needs its ratios, and each bank its size."""
    tabled = np.isin(meters.branch, network.tap_steps.branch if network.tap_steps else [])
    neutral, step, lowest, highest = map(meters.column, ("neutral", "step", "lowest", "highest"))
    known = np.where(np.isnan(step), tabled, np.isfinite(neutral) & (step != 0))
    known &= lowest <= highest
    require("tap position", bool(known[meters.kind == Kind.TAP_POSITION].all()))
    mvar = meters.column("mvar")
    number = meters.column("number")
    for row in np.flatnonzero(meters.kind == Kind.SHUNT_STATUS).tolist():
        in_case = 1 <= number[row] <= len(banks_at(network, meters.bus[row]))
        require("shunt bank", in_case if np.isnan(mvar[row]) else 0 < abs(mvar[row]) < math.inf)


def _check_column(name: str, column: Any, length: int) -> None:
    if isinstance(column, tuple):
        require(name, len(column) == length and all(isinstance(text, str) for text in column))
    else:
        unbounded = name in _MAY_BE_UNSET
        require(name, column.shape == (length,) and (unbounded or bool(np.isfinite(column).all())))
