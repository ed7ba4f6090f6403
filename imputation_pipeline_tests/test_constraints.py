import re
import tomllib

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from imputation_pipeline_tests.conftest import CHECKOUT

LINES = (CHECKOUT / "constraints.txt").read_text("utf-8").splitlines()


def test_the_constraints_are_plain_versions_and_name_no_host():
    assert [line for line in LINES if not re.fullmatch(r"[a-z0-9-]+==[\w.]+", line)] == []


def test_the_tested_versions_lie_in_the_declared_ranges():
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [line for lines in project["optional-dependencies"].values() for line in lines]
    tested = dict(line.split("==") for line in LINES)
    declared = {
        canonicalize_name(need.name): need.specifier for need in map(Requirement, project["dependencies"] + extras)
    }
    assert len(declared.keys() & tested.keys()) > 30
    assert [name for name in declared.keys() & tested.keys() if tested[name] not in declared[name]] == []
