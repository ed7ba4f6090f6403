import pytest

from imputation_pipeline.project import Project
from imputation_pipeline.reporting import charts
from imputation_pipeline.storage import open_warehouse


def rows(project, query):
    with open_warehouse(project) as connection:
        return connection.execute(query).fetchall()


def skip_rendering(patch):
    """For tests of many runs. Charts are still laid out from their data, but turning them into pixels is slow."""
    patch(charts, "data_uri", lambda *_: "data:,")


@pytest.fixture
def shops(tmp_path):
    """A project with input for the toy domain, in a folder whose name looks like a pattern."""
    project = Project(tmp_path / "year=[2024] it's")
    project.data("tables").mkdir(parents=True)
    (project.data("tables") / "shops.csv").write_text("shop,sales\na,1\nb,2\nc,3\n")
    return project
