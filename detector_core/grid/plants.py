"""Which generators a detector watches, and what else can draw power at a bus."""

from dataclasses import replace

from detector_core.arrays import Bools
from detector_core.grid.circuit import build_circuit
from detector_core.grid.meters import Kind, Meters
from detector_core.grid.network import Network


def watch_all_units(network: Network, meters: Meters) -> Network:
    """The network with every unit that can run marked as watched, whatever its status in the case.

    A unit cannot run at a bus that the list declares a zero injection, or that is cut off in the
    case with no `status` meter to say when it is joined again.
    """
    generators = network.generators
    branches = network.branches
    can_run = build_circuit(network).live.copy()
    reported = meters.branch[meters.kind == Kind.STATUS]
    can_run[branches.from_bus[reported]] = can_run[branches.to_bus[reported]] = True
    can_run[meters.bus[meters.kind == Kind.ZERO_INJECTION]] = False
    can_run[network.running_buses] = True
    generators = replace(generators, watched=can_run[generators.bus])
    return replace(network, generators=generators, analogs=None)  # a model has no use for those


def has_load(network: Network) -> Bools:
    """Per bus, whether the case has a load there, if only one that is switched off."""
    loaded = (network.buses.load_mw != 0) | (network.buses.load_mvar != 0)
    if network.loads is not None:
        loaded[network.loads.bus] = True
    return loaded
