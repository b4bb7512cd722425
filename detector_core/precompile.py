"""Compiles every kernel at one go, by using the whole product on a small grid.

Only use shows which argument types a kernel gets. A test checks that these runs reach every kernel,
and that work on other grids then compiles nothing.
"""

from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np

from detector_core import compiled, kernel_cache
from detector_core.progress import Progress, silent

LABEL = "Compiling for this machine"
_PACKAGE = Path(__file__).parent
_HISTORY = 100  # snapshots
_ARL0 = 10  # which that history is long enough for


def compile_kernels(progress: Progress = silent) -> bool:
    """Compile now whatever this installation has not yet, so that no later call waits for it.

    That takes up to a minute the first time. `progress` is called only if there is something
    to compile. Returns False if no folder would keep the result for other processes.
    """
    compiled.before_first_call(None)
    sources = kernel_sources()
    done = "complete-" + kernel_cache.digest(Path(__file__).read_bytes(), *sources.values())
    if kernel_cache.read(done) is not None:
        return True
    for module in sources:
        import_module(module)
    tally = _Tally(progress)
    kernel_cache.listeners.append(tally.count)
    try:
        use_everything()
    finally:
        kernel_cache.listeners.remove(tally.count)
    tally.finish()
    return kernel_cache.write(done, b"")


def kernel_sources() -> dict[str, bytes]:
    """The text of each module that has kernels, or that extends numba."""
    texts = {path: path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py"))}
    return {
        ".".join(path.relative_to(_PACKAGE.parent).with_suffix("").parts): text
        for path, text in texts.items()
        if b"\n@kernel" in text or b"\nfrom numba" in text
    }


class _Tally:
    """Moves `progress` on by one for each kernel that is ready, once any has been compiled."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._lock = Lock()
        self._ready: set[Any] = set()
        self._steps: Iterator[int] | None = None
        self._shown = 0

    def count(self, kernel: Any, was_compiled: bool) -> None:
        with self._lock:
            self._ready.add(kernel)
            if was_compiled and self._steps is None:
                total = len(compiled.KERNELS)
                self._steps = iter(self._progress(range(total), LABEL, total))
            # The last step is left for `finish`, since a kernel may be compiled for several types.
            while self._steps is not None and self._shown < len(self._ready):
                next(self._steps, None)
                self._shown += 1

    def finish(self) -> None:
        with self._lock:
            for _ in self._steps or ():
                pass


def use_everything() -> None:
    """Imports are made here, since most calls of `compile_kernels` find nothing to do."""
    from detector_core.calibration.audit import audit
    from detector_core.calibration.checkup import check_up
    from detector_core.commissioning import calibrate
    from detector_core.detection.linear import LinearDetector
    from detector_core.grid.metering import full_metering, switchgear_meters, zero_injections
    from detector_core.grid.meters import Meters
    from detector_core.model import METHODS
    from detector_core.simulation import events
    from detector_core.simulation.ieee14 import ieee14
    from detector_core.simulation.simulator import Scenario, Simulator

    network = ieee14()
    extra = zero_injections(network) + switchgear_meters(network)
    meters = Meters.of([*full_metering(network).rows(), *extra])
    meters = replace(meters, trusted=np.isin(meters.ids, ["B1.P"]))
    simulator = Simulator(network, meters, Scenario.in_control_room())
    history = list(simulator.snapshots(_HISTORY))
    troubles: list[list[events.Event]] = [
        [events.CovertAttack(3, 30, style="stealthy", after=5)],
        [events.CovertAttack(6, 20), events.Dropout(12, after=2)],
        [events.CovertAttack(2, 20), events.CovertAttack(6, 10), events.BadMeter("B9.P", 80.0)],
        [
            events.Switching("2-4"),
            events.Switching("6-13", at=6, after=2),
            events.Placeholder("B4.P"),
        ],
        [events.Switching("2-3", reported=False), events.StationFreeze(9)],
        [events.TapChange("4-7", 1.02, reported=False), events.Dropout(7), events.Dropout(8)],
    ]
    streams = [[np.where(np.arange(len(meters)) % 15, history[0].values, 0.0)]]
    # One lasts until the reference level takes a step.
    for seed, trouble in enumerate(troubles):
        simulator.restart(trouble, seed=seed)
        streams.append([each.values for each in simulator.snapshots(4 if seed else 11)])

    check_up(network, meters, [history[0].values])
    for method in METHODS:
        calibrated = calibrate(network, meters, history, method=method, arl0=_ARL0)[0]
        detector = calibrated.from_bytes(calibrated.to_bytes())
        detector.warm_up()
        for stream in streams:
            detector.reset()
            for values in [*stream, history[0].values]:
                detector.step(values)
        next(audit(detector._model, within=2))

    matrix = np.random.default_rng(0).standard_normal((12, 4))
    for method in ("sequential", "paper"):
        linear = LinearDetector(matrix, [[0, 1], [2, 3]], [[0], [1]], method=method, arl0=_ARL0)
        for size in (0.0, 30.0, 30.0):
            linear.step(size * matrix[:, 0] * (np.arange(12) > 1))
