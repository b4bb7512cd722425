"""Made-up snapshots that take a detector through each of its compiled paths."""

import numpy as np

from detector_core.arrays import Floats
from detector_core.detection.sequential.corrections import Corrections
from detector_core.estimation.estimator import Estimator
from detector_core.grid.circuit import State, build_circuit
from detector_core.model import Model, SequentialFit

_SIGMAS = 30.0  # plain to see, and not so large as to bend the estimate
_WILD_SIGMAS = 3000.0  # which bends it
_NOISE_SIGMAS = 0.01
_DEAD_EVERY = 15


def warm_up_snapshots(model: Model) -> list[Floats]:
    """Clean, with a spike, attacked, with broken, missing, wild and dead meters, and clean."""
    site = model.site
    fit = model.fit
    estimator = Estimator(site.network, site.meters)
    measurement = estimator.measurement
    circuit = build_circuit(site.network)
    clean = measurement.readings(circuit, State.from_vector(site.x))
    estimator.estimate(clean)  # from a cold start, since no made-up snapshot needs a new factor
    generator = int(np.argmax(np.diff(site.forged.indptr) > 0))
    analogue = site.meters.analogue
    x = site.x.copy()
    x[2 * site.network.generator_buses[generator]] += 1e-5
    change = np.nan_to_num(measurement.readings(circuit, State.from_vector(x)) - clean)
    change[site.forged[[generator]].indices] = 0.0
    largest = np.abs(change / site.meters.sigma)[analogue].max()
    if isinstance(fit, SequentialFit):
        clean = clean + Corrections(site, fit).errors_at(circuit, site.x)
    attacked = clean + change * (_SIGMAS / largest if largest else 0.0)
    faulty = attacked.copy()
    first, last = np.flatnonzero(analogue)[[0, -1]]
    faulty[last] += _SIGMAS * site.meters.sigma[last]
    faulty[first] = np.nan
    wild = clean.copy()
    wild[last] += _WILD_SIGMAS * site.meters.sigma[last]
    # Equal snapshots would count as one.
    alone = [*[clean] * 7, wild, wild, *[clean] * 3]
    stream = np.array([*alone, attacked, attacked, faulty, faulty, wild, *[clean] * 8])
    noise = np.random.default_rng(0).standard_normal(stream.shape) * _NOISE_SIGMAS
    stream += noise * np.nan_to_num(site.meters.sigma)
    stream[-8:-6, np.flatnonzero(analogue)[::_DEAD_EVERY]] = 0.0
    stream[-7, last] = 0.0
    return list(stream)
