"""Import paths of earlier releases, which lead to where each module is now."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "detection.blocks": "signatures.blocks",
    "detection.cache": "signatures.cache",
    "detection.calibrate_paper": "calibration.paper",
    "detection.calibrate_sequential": "calibration.sequential",
    "detection.calibration": "commissioning",
    "detection.coverage": "signatures.coverage",
    "detection.explain": "signatures.identification",
    "detection.geometry": "signatures.signature_set",
    "detection.gross_errors": "bad_data.gross_errors",
    "detection.hypotheses": "signatures.hypotheses",
    "detection.lasso_newton": "detection.lasso.newton",
    "detection.learning": "calibration.noise",
    "detection.model": "model",
    "detection.quantile_rule": "detection.paper.quantile_rule",
    "detection.rehearsal": "detection.warm_up",
    "detection.responses": "signatures.responses",
    "detection.scales": "detection.sequential.ewma",
    "detection.signatures": "signatures.causes",
    "detection.significance": "signatures.significance",
    "detection.sizing": "detection.sequential.sizing",
    "detection.threshold": "detection.sequential.threshold",
    "detection.tracker": "detection.sequential.tracker",
    "detection.whitening": "signatures.whitening",
    "detection.wrong_status": "bad_data.topology_errors",
    "estimation.origin": "estimation.wear",
    "estimation.checkup": "calibration.checkup",
    "estimation.checkup_meters": "calibration.checkup_meters",
    "formats.exchange": "formats.cases.exchange",
    "formats.mat_file": "formats.cases.mat_file",
    "formats.matlab": "formats.cases.matlab",
    "formats.matpower": "formats.cases.matpower",
    "formats.packing": "packing",
    "formats.quality": "formats.readings.quality",
    "formats.snapshot_json": "formats.readings.snapshot_json",
    "formats.snapshots": "formats.readings.snapshots",
    "studies.audit": "calibration.audit",
    "studies.audit_meters": "calibration.audit_meters",
    "studies.events": "simulation.events",
    "studies.ieee14": "simulation.ieee14",
    "studies.load": "simulation.load",
    "studies.noise": "simulation.noise",
    "studies.operation": "simulation.operation",
    "studies.simulator": "simulation.simulator",
}
_ROOT = "detector_core."


class MovedModules:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        for old, new in MOVED.items():
            if f"{name}.".startswith(f"{_ROOT}{old}."):
                return ModuleSpec(name, self, origin=name.replace(old, new, 1))  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ and module.__spec__.origin
        sys.modules[module.__name__] = import_module(module.__spec__.origin)
