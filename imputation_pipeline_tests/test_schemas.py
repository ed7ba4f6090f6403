import os
import subprocess
import sys

import pandas as pd
import pytest

from imputation_pipeline import schemas
from imputation_pipeline.errors import CheckFailed

GOOD = pd.DataFrame({"a": [1.0], "b": [1.0]})
BROKEN = {"identity": GOOD.assign(b=2.0), "extra": GOOD.assign(c=1), "absent": GOOD[["a"]], "bound": -GOOD}


def pairs():
    columns = {name: schemas.number(name, minimum=0) for name in "ab"}
    return schemas.table("pairs", "", columns, rules=[schemas.rule("a = b", lambda table: table.a == table.b)])


def refused():
    faults = []
    for fault, frame in BROKEN.items():
        try:
            schemas.checked(frame, pairs())
        except CheckFailed:
            faults.append(fault)
    return faults


@pytest.mark.parametrize(("enabled", "depth"), [("False", "SCHEMA_ONLY"), ("True", "DATA_ONLY")])
def test_panderas_switches_do_not_turn_the_checks_off(enabled, depth):
    environment = os.environ | {"PANDERA_VALIDATION_ENABLED": enabled, "PANDERA_VALIDATION_DEPTH": depth}
    script = f"from {__name__} import refused; print(*refused())"
    shown = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True)
    assert shown.stdout.split() == list(BROKEN)


def test_an_extra_column_is_named():
    with pytest.raises(CheckFailed, match="table 'pairs' breaks its schema: column 'c' not in"):
        schemas.validate(BROKEN["extra"], pairs())


def test_only_the_very_schemas_that_are_checked_when_stored_are_passed_over():
    later, frame = pairs(), BROKEN["identity"]
    with schemas.checked_when_stored([later]):
        assert schemas.checked(frame, later) is frame
        assert refused() == list(BROKEN)
        with pytest.raises(CheckFailed):
            schemas.validate(frame, later)
    with pytest.raises(CheckFailed):
        schemas.checked(frame, later)
