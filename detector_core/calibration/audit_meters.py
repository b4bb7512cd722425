"""Which added meter would show most of an attack.

An attack bends the estimate by δ = G⁻¹Hᵀ·error. A new honest meter with the whitened row a then
adds (a·δ)² / (1 + a·G⁻¹·aᵀ) to the energy that the attack leaves in the residual.
"""

import numpy as np

from detector_core.arrays import Floats
from detector_core.estimation.projection import Projector
from detector_core.grid.circuit import build_circuit
from detector_core.grid.measurement import Measurement
from detector_core.grid.metering import full_metering
from detector_core.grid.meters import Kind
from detector_core.grid.scope import forged_sets
from detector_core.model import Site

_EXACT_PU = 1e-4  # the sigma that stands for a declared zero injection


class MeterAdvisor:
    """Considers V, P and Q everywhere, as accurate as the site's own, a second meter where there
    is one already, and declaring a bus with no load or generation a zero injection."""

    def __init__(self, site: Site, sigma: Floats, project: Projector) -> None:
        network = site.network
        meters = site.meters
        self._network = network
        self._project = project
        self._offered = offered = full_metering(network)
        sigma_pu = np.abs(sigma * meters.to_pu)
        self._sigma_pu = offered.sigma * offered.to_pu
        for kinds in ([Kind.VM], [Kind.P_INJ, Kind.Q_INJ, Kind.P_FLOW, Kind.Q_FLOW]):
            if (own := np.isin(meters.row_kind, kinds) & np.isfinite(sigma)).any():
                self._sigma_pu[np.isin(offered.kind, kinds)] = np.median(sigma_pu[own])
        empty = (network.buses.load_mw == 0) & (network.buses.load_mvar == 0)
        empty[network.generator_buses] = False
        empty[meters.bus[meters.kind == Kind.ZERO_INJECTION]] = False
        self._zero = (offered.kind == Kind.P_INJ) & empty[offered.bus]
        self._sigma_pu[self._zero] = _EXACT_PU
        jacobian = Measurement(network, offered).jacobian(build_circuit(network), site.x)
        self._rows = (jacobian * (1 / self._sigma_pu)[:, None]).tocsr()
        self._rows.resize(len(offered), project.jacobian.width)  # the free devices are states too
        self._forged = forged_sets(network, offered, site.scope, network.generator_buses)

    def best(self, generator: int, error: Floats) -> tuple[str | None, float]:
        """The meter, as a row of the meter list, and the length that it adds to the residual."""
        solve = self._project.solve
        bent = (self._rows @ solve(self._project.jacobian.transposed_times(error))) ** 2
        forged = self._forged[[generator]].indices
        bent[forged[~self._zero[forged]]] = 0.0  # a declaration cannot be forged
        best = None
        most = 1e-6 * float(error @ error)
        # No meter can add more than its `bent`, so few need their own solve.
        while bent[offer := int(bent.argmax())] > most:
            row = self._rows[[offer]].toarray()[0]
            if (energy := bent[offer] / (1 + row @ solve(row))) > most:
                best = offer
                most = energy
            bent[offer] = 0.0
        return (None, 0.0) if best is None else (self._describe(best), float(most) ** 0.5)

    def _describe(self, offer: int) -> str:
        network = self._network
        offered = self._offered
        bus = offered.bus[offer]
        branch = int(offered.branch[offer])
        number = network.buses.number
        if self._zero[offer]:
            return f"B{number[bus]}.Z,zero_injection,{number[bus]},,,"
        place = ","
        if branch >= 0:
            other = network.branches.from_bus[branch] + network.branches.to_bus[branch] - bus
            place = f"{number[other]},{network.circuit_number(branch)}"
        kind = Kind(offered.kind[offer]).name.lower()
        sigma = self._sigma_pu[offer] / offered.to_pu[offer]
        return f"{offered.ids[offer]}.new,{kind},{number[bus]},{place},{sigma:.3g}"
