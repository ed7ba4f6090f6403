import pytest

from imputation_pipeline.cli import COMMANDS


@pytest.mark.parametrize("command", [[], *([name] for names in COMMANDS.values() for name in names)], ids=str)
def test_no_flag_looks_as_if_it_took_a_value(impute, command):
    done = impute(*command, "--help")
    assert done.status == 0
    assert "--help" in done.out
    assert "<bool>" not in done.out


@pytest.mark.parametrize(
    "usage",
    [
        "run [OPTIONS]",
        "check [OPTIONS] [DOMAIN]...",
        "revisions [OPTIONS] [OLD] [NEW]",
        "explain [OPTIONS] [DOMAIN] WHO WHEN",
        "second-phase [OPTIONS] PREVIOUS FIRST_PHASE",
    ],
)
def test_the_usage_line_shows_the_arguments_as_they_are_typed(impute, usage):
    lines = [line.strip() for line in impute(usage.split()[0], "--help").out.splitlines()]
    assert f"Usage: impute {usage}" in lines
