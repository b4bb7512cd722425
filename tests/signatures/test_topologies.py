"""Signatures that one topology lends to another, against those made afresh and against PYPOWER."""

import gc
import weakref

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from detector_core.estimation.block_lu import BlockLu
from detector_core.grid.circuit import build_circuit
from detector_core.grid.measurement import Measurement
from detector_core.grid.power_flow import PowerFlow, solve_power_flow
from detector_core.signatures.blocks import correlate
from detector_core.signatures.responses import responses
from detector_core.signatures.signature_set import SignatureSet
from tests.core import truth


def chi2_of_each(hypotheses, residual):
    every = np.arange(len(hypotheses))
    scores = correlate(hypotheses.blocks, every, residual[:, None])[:, 0]
    return np.bincount(np.repeat(every, hypotheses.dims), scores**2, len(every))


# A line; one that cuts a plant off; several with a tap that is followed; that tap alone.
@pytest.mark.parametrize(
    ("switched", "free"), [([40], []), ([8], []), ([3, 95, 170], [7]), ([], [7])]
)
def test_lent_signatures_score_as_fresh_ones_do(grid118, switched, free):
    detector = grid118.detector()
    scorer, model = detector._method.scorer, detector._model
    lists = np.array(switched, dtype=np.int64), np.array(free, dtype=np.int64)
    lent = scorer.view(*lists).signatures.hypotheses
    fresh = SignatureSet(model.site, model.fit, scorer.estimator, scorer.devices, *lists).hypotheses
    residual = fresh.project(np.random.default_rng(0).standard_normal(fresh.rows))
    assert lent.dims.tolist() == fresh.dims.tolist()
    np.testing.assert_allclose(
        chi2_of_each(lent, residual), chi2_of_each(fresh, residual), rtol=5e-3, atol=1e-6
    )


def test_signatures_do_not_depend_on_the_topologies_that_came_before(grid118):
    found = []
    for history in ([], [[40], [40, 41], [41]]):
        scorer = grid118.detector().copy()._method.scorer
        for switched in [*history, [41, 60]]:
            signatures = scorer.view(np.array(switched), scorer.initial.free).signatures
        found.append(signatures.hypotheses.blocks.data)
    np.testing.assert_array_equal(*found)


def test_a_topology_that_is_no_longer_kept_is_freed_without_the_garbage_collector(grid118):
    scorer = grid118.detector().copy()._method.scorer
    gc.disable()
    try:
        view = scorer.view(np.array([40]), scorer.initial.free)
        view.signatures.group(0)
        hypotheses = weakref.ref(view.signatures.hypotheses)
        del view
        scorer._views.cache_clear()
        assert hypotheses() is None
    finally:
        gc.enable()


@pytest.mark.parametrize("sound_pivots", [True, False])
def test_responses_are_the_derivatives_of_the_power_flow(grid14, monkeypatch, sound_pivots):
    if not sound_pivots:
        monkeypatch.setattr(BlockLu, "solve", lambda _, right: right * np.nan)
    network, meters, ppc = grid14.network, grid14.meters, grid14.ppc
    circuit, x = build_circuit(network), solve_power_flow(network).vector()
    jacobian = Measurement(network, meters).jacobian(circuit, x)
    reach = sparse.csr_array(np.tile(meters.analogue, (len(ppc["gen"]), 1)))
    found = responses(PowerFlow(circuit), x, jacobian, reach, [2])
    output = truth.solve(ppc).result["gen"][:, 1]
    shared = -output / (output.sum() - output[2])
    shared[2] = 1.0
    moves = [(1, shared), (5, np.eye(5)[2]), (1, np.eye(5)[2])]  # column of `gen`, and its change
    for response, (column, change) in zip(found, moves, strict=True):
        up, down = (
            grid14.readings(
                truth.changed(ppc, "gen", slice(None), column, ppc["gen"][:, column] + by)
            )
            for by in (1e-3 * change, -1e-3 * change)
        )
        expected = ((up - down) * meters.to_pu / 2e-3)[meters.analogue]
        assert response.reshape(5, -1)[2] == pytest.approx(expected, abs=1e-4 * np.ptp(expected))


def test_islands_are_the_connected_components(grid118):
    network, rng = grid118.network, np.random.default_rng(0)
    for share in (0.3, 0.6, 0.9):
        circuit = build_circuit(network, rng.random(len(network.branches)) < share)
        assert circuit.island.tolist() == connected_components(circuit.adjacency)[1].tolist()
        assert circuit.island[circuit.reference].tolist() == list(range(circuit.island.max() + 1))
