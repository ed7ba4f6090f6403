import re
import socket
import tomllib

import pytest

from imputation_pipeline.cli.init import settings_text
from imputation_pipeline.jobs import job
from imputation_pipeline.orchestration import options, selection
from imputation_pipeline.project import DOMAINS, Project
from imputation_pipeline.storage import Store
from imputation_pipeline_tests.conftest import CHECKOUT
from imputation_pipeline_tests.orchestration.survey import Office


def refusal(done):
    assert done.status == 2
    assert "Traceback" not in done.err
    [message] = [line for line in done.err.splitlines() if line.startswith("Error:")]
    return message


def test_init_shows_every_default_and_overwrites_nothing(impute, tmp_path):
    assert impute("init", tmp_path).status == 0
    text = (tmp_path / "imputation.toml").read_text()
    written = tomllib.loads(re.sub(r"(?m)^# (\w+ = (?!\.\.\.))", r"\1", text))
    for name, kind in ({domain: job(domain).settings for domain in DOMAINS} | options.SECTIONS).items():
        assert written[name]
        assert kind.parse(written[name]).model_dump() == kind().model_dump()
    assert "exists already" in refusal(impute("init", tmp_path))
    assert "has no input files" in refusal(impute("run", "--project", tmp_path))


def test_the_checkout_is_a_project_with_the_samples_settings():
    stated = tomllib.loads(settings_text(sample=True))
    assert Project(CHECKOUT).sections() == {name: values for name, values in stated.items() if values}


@pytest.mark.parametrize("word", ["days", "hotels/days", "hotels.days"])
def test_select_takes_an_asset_in_three_spellings(word):
    [step] = selection.steps(selection.every_step(["hotels"]), [word]).values()
    assert {key.path[1] for key in step.keys} == {"days", "origins", "proposals", "draws"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "--from", "March"], "'March' is not a month"),
        (["run", "--from", "2023-02", "--to", "2023-01"], "--from 2023-02 is after --to 2023-01"),
        (["run", "--select", "dais"], "Did you mean 'days'?"),
        (["run", "--select", "crops"], "has no input files"),
        (["run", "--select", "days"], "the returns have not been read yet"),
        (["run", "--select", "fits", "--to", "2023-01"], "no asset of this run is monthly"),
        (["run", "--config", "hotels/days.fast=true"], "takes run configuration"),
        (["revisions"], "has published nothing yet"),
        (["freeze", "2023-01"], "has no published days"),
    ],
)
def test_bad_usage_is_explained(impute, tmp_path, arguments, message):
    Office(tmp_path, 2).deliver()
    assert message in refusal(impute(*arguments, "--project", tmp_path))


def test_bad_input_in_one_domain_is_named_and_nothing_is_published(impute, tmp_path):
    project = Office(tmp_path, 2).deliver().project
    project.data("crops").mkdir()
    (project.data("crops") / "harvest.csv").write_text("area,colour\nSpain,red\n")
    message = refusal(impute("run", "--project", tmp_path))
    assert "crops/raw failed, so nothing was published" in message
    assert "harvest.csv" in message
    assert not project.warehouse.exists()
    assert not Store(project).numbers()


def test_ui_refuses_a_wrong_time_zone_and_a_port_in_use(impute, tmp_path):
    (tmp_path / "imputation.toml").write_text('[schedule]\ntimezone = "Madrid"')
    assert "setting 'timezone' cannot be 'Madrid'" in refusal(impute("ui", "--project", tmp_path))
    (tmp_path / "imputation.toml").write_text("")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Choose another" in refusal(impute("ui", "--project", tmp_path, "--port", taken.getsockname()[1]))
