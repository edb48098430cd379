"""What pyproject.toml lists by hand agrees with the files. An editable install would hide an omission."""

import re
import tomllib

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from support.studies import ROOT

PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))


def test_the_listed_packages_are_those_on_disk():
    setuptools = PYPROJECT["tool"]["setuptools"]
    package_dirs = {ROOT / folder: package for package, folder in setuptools["package-dir"].items()}

    def package_of(folder):
        return package_dirs.get(folder) or f"{package_of(folder.parent)}.{folder.name}"

    on_disk = {package_of(module.parent) for folder in package_dirs for module in folder.rglob("*.py")}
    assert sorted(setuptools["packages"]) == sorted(on_disk)


def test_every_dependency_has_a_pin_that_it_allows():
    lines = (ROOT / ".constraints.txt").read_text(encoding="utf-8").splitlines()
    pins = [re.fullmatch(r"([\w.-]+)==([\w.]+)( ; .+)?", line) for line in lines]
    assert all(pins), "each line is a plain pin, with no registry or address"
    project = PYPROJECT["project"]
    extras = [line for extra in project["optional-dependencies"].values() for line in extra]
    for requirement in map(Requirement, project["dependencies"] + extras):
        versions = [pin[2] for pin in pins if pin[1] == canonicalize_name(requirement.name)]
        assert versions, f"{requirement.name} has no pin: run `make pins`"
        assert all(version in requirement.specifier for version in versions), requirement
