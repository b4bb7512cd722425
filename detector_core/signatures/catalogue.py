"""What the raw signatures of a site have in common in every topology: their patterns.

Each of their entries is a copy of one entry of H, of a response, or of a few other arrays. So they
are laid out once, from *positions* in those arrays, and a topology has only to fill the arrays.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from detector_core.arrays import Floats, Ints
from detector_core.estimation import block_lu
from detector_core.estimation.gain import Structure
from detector_core.estimation.projection import SparseRows
from detector_core.grid.circuit import Circuit, build_circuit
from detector_core.grid.measurement import Measurement
from detector_core.grid.power_flow import PowerFlow
from detector_core.model import SequentialFit, Site
from detector_core.signatures import causes
from detector_core.signatures.devices import Devices, with_devices
from detector_core.signatures.whitening import Signatures, Whitener

_ONE, _BASE_MVA = 1, 2  # positions; the first holds zero


class Positions(NamedTuple):
    """A sparse matrix, whose entries are these positions in the values."""

    pattern: SparseRows
    source: Ints

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Positions":
        return cls(SparseRows.of(matrix, matrix.data[:0]), matrix.data.astype(np.int64))

    def filled(self, values: Floats) -> SparseRows:
        return self.pattern.holding(values[self.source])


class Catalogue:
    def __init__(
        self, site: Site, fit: SequentialFit, rows: Measurement, devices: Devices, flow: PowerFlow
    ) -> None:
        self._site = site
        self._candidates = devices.candidates
        self.responses = [fit.power_response, fit.voltage_response]
        self.responses += [] if fit.slack_response is None else [fit.slack_response]
        self.equations = SparseRows.of(flow.pattern)
        self.flow_layout = block_lu.analyse(flow.pattern)
        # What a device does depends on no branch but its own.
        joined = build_circuit(rows.network, np.ones(len(rows.network.branches), dtype=bool))
        self._moves = sparse.csr_array(devices.columns(joined, site.x, devices.candidates).T)

        self._next = _BASE_MVA + 1  # the order is that of `values`
        weight = self._numbered(len(rows))
        metered = self._numbered(len(site.meters))
        self._jacobian, self._device_rows, equations, *responses = (
            sparse.csr_array((self._numbered(each.nnz), each.indices, each.indptr), each.shape)
            for each in (rows.pattern, self._moves, flow.pattern, *self.responses)
        )
        parts = self._attacks(responses, weight, equations[2 * site.network.generator_buses])
        self.variants = causes.VARIANTS[: len(parts)]
        both = [parts[causes.POWER].columns, parts[causes.VOLTAGE].columns]
        # The hypothesis of each row of the lasso's design: a generator's two come together.
        self.design_order = np.arange(2 * both[0].shape[0]).reshape(2, -1).T.ravel()
        self.design = Positions.of(sparse.vstack(both, format="csr")[self.design_order])
        each = np.ones(len(devices.candidates), dtype=np.int64)
        parts += [
            causes.broken_meters(metered, len(rows)),
            causes.topology_error(rows, joined, weight),
            Signatures(self._device_rows, each, 0.0 * each),
        ]
        self.whitener = Whitener(parts)
        self._values = np.empty(self._next)
        self._moved = self._candidates.repeat(np.diff(self._moves.indptr))  # the device, per entry

    def values(
        self,
        circuit: Circuit,
        weight: Floats,
        forgeable: Floats,
        jacobian: SparseRows,
        equations: Floats,
        responses: list[Floats],
    ) -> Floats:
        """`jacobian` is whitened. `equations` is the power flow's, and all else is in pu.

        The next call overwrites the result.
        """
        meters = self._site.meters
        base_mva = self._site.network.base_mva
        moves = self._moves
        present = np.concatenate([circuit.closed, circuit.live])[self._moved]
        return np.concatenate(
            [
                (0.0, 1.0, base_mva),
                weight,
                meters.carries & (weight[: len(meters)] > 0),
                jacobian.data,
                moves.data * weight[moves.indices] * present,
                equations * base_mva,
                *(
                    data * forgeable[stored.indices]
                    for data, stored in zip(responses, self.responses, strict=True)
                ),
            ],
            out=self._values,
        )

    def jacobian(self, free: Ints) -> tuple[Positions, Structure]:
        """H with these devices as further states."""
        columns = self._device_rows[np.searchsorted(self._candidates, free)]
        jacobian = with_devices(self._jacobian, sparse.csr_array(columns.T))
        return Positions.of(jacobian), Structure.of(jacobian)

    def _numbered(self, count: int) -> Floats:
        self._next += count
        return np.arange(self._next - count, self._next, dtype=np.float64)

    def _attacks(
        self, responses: list[sparse.csr_array], weight: Floats, output_mw: sparse.csr_array
    ) -> list[Signatures]:
        """In the order of `causes.VARIANTS`."""
        site = self._site
        raw = []
        same = np.ones(len(weight))
        power, voltage, *slack = responses
        sets = causes.watched_sets(site)
        for forged in sets:
            raw.append(causes.physical(power, forged, same, mw=_ONE))
            raw.append(causes.physical(voltage, forged, same, mw=0))
            if forged is not sets[-1]:
                raw.append(causes.local(site, forged, self._jacobian, weight, output_mw, _BASE_MVA))
        return raw + [causes.physical(each, site.forged, same, mw=_ONE) for each in slack]
