"""What a user installs. `.ci/lowest` also installs it for real, and runs the commands."""

import os
import subprocess
import sys
import tarfile
import tomllib
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.sdist import SdistBuilder
from hatchling.builders.wheel import WheelBuilder

import detector_core
import gridlasso

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
IMPORT_ALL = """
import importlib, pkgutil, gridlasso.service as service
for found in pkgutil.walk_packages(service.__path__, "gridlasso.service."):
    if not found.name.endswith("__main__"):
        print(importlib.import_module(found.name).__file__)
"""


def files_in(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    kept = (path for path in found if "__pycache__" not in path.parts)
    return {path.relative_to(folder): path.read_bytes() for path in kept}


def build(builder, root, folder):
    [made] = builder(str(root)).build(directory=str(folder), versions=["standard"])
    return made


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The files of a wheel that was built from the sdist."""
    folder = tmp_path_factory.mktemp("package")
    with tarfile.open(build(SdistBuilder, ROOT, folder)) as sdist:
        sdist.extractall(folder / "sdist", filter="data")
    [source] = (folder / "sdist").iterdir()
    with zipfile.ZipFile(build(WheelBuilder, source, folder)) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


@pytest.fixture
def python(tmp_path):
    """Runs Python on a given install, in the folder of a user who has a service.py."""
    (tmp_path / "service.py").write_text("raise SystemExit('this is not our service')\n")

    def run(install, *arguments):
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(install)])}
        command = [sys.executable, *arguments]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def test_the_wheel_has_every_file_and_no_top_level_service(installed):
    metadata = f"gridlasso-{PROJECT['version']}.dist-info"
    assert {path.name for path in installed.iterdir()} == {"gridlasso", "detector_core", metadata}
    runbooks = {Path("api/runbooks.md"): (ROOT / "docs/runbooks.md").read_bytes()}
    assert files_in(installed / "gridlasso" / "service") == files_in(ROOT / "service") | runbooks
    assert files_in(installed / "detector_core") == files_in(ROOT / "detector_core")
    assert (installed / "gridlasso" / "py.typed").exists()


def test_every_module_of_the_service_loads_from_the_wheel(installed, python):
    loaded = set(map(Path, python(installed, "-c", IMPORT_ALL).splitlines()))
    service = installed / "gridlasso" / "service"
    assert set(service.rglob("*.py")) - loaded == {service / "__init__.py", service / "__main__.py"}


def test_the_command_runs_from_a_wheel_and_from_a_checkout(installed, python):
    module, function = PROJECT["scripts"]["gridlasso"].split(":")
    script = f"from {module} import {function}; {function}()"
    for install, start in ((installed, ("-c", script)), (ROOT, ("-m", "gridlasso"))):
        assert python(install, *start, "--version") == f"{gridlasso.__version__}\n"


def test_gridlasso_has_the_names_of_detector_core_and_no_others():
    assert "Detector" in gridlasso.__all__
    assert dir(gridlasso) == sorted([*detector_core.__all__, "__version__"])
    for name in detector_core.__all__:
        assert getattr(gridlasso, name) is getattr(detector_core, name)
    assert not hasattr(gridlasso, "MovedModules")
