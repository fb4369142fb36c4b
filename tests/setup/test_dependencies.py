"""pyproject.toml, the lock file and environment.yml must tell the same story."""

import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]


def pins(path):
    return [Requirement(line) for line in (ROOT / path).read_text().splitlines()]


def test_conda_environment_agrees_with_pyproject():
    conda = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    expected = ["python" + PROJECT["requires-python"], "pip"]
    assert sorted(conda) == sorted(expected + PROJECT["dependencies"] + EXTRAS["workflow"])


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13"])
def test_lock_file_satisfies_pyproject(python):
    environment = {"python_version": python, "python_full_version": python + ".0"}
    locked = {
        canonicalize_name(pin.name): next(iter(pin.specifier)).version
        for pin in pins("requirements.lock")
        if pin.marker is None or pin.marker.evaluate(environment)
    }
    for line in PROJECT["dependencies"] + EXTRAS["workflow"] + EXTRAS["dev"]:
        wanted = Requirement(line)
        assert locked[canonicalize_name(wanted.name)] in wanted.specifier, "run `make lock`"


def test_lock_file_holds_only_exact_versions():
    for pin in pins("requirements.lock"):
        assert pin.url is None
        assert [clause.operator for clause in pin.specifier] == ["=="]
