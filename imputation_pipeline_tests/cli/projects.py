"""A small project that has been run, made once for the tests of the commands that ask questions."""

import functools

from imputation_pipeline import crops, hotels
from imputation_pipeline.files import write_outputs
from imputation_pipeline.project import Project

TABLES = ("establishments", "returns", "closures", "neighbours")


def survey():
    """One category would be a formula in a spreadsheet, and one return is replaced by a correction."""
    simulated = hotels.simulate(16, 2, 3)
    tables = {name: getattr(simulated, name) for name in TABLES}
    tables["establishments"] = simulated.establishments.replace({"category": {"3 stars": "=1+2"}})
    return tables


def with_input(folder):
    project, tables = Project(folder), survey()
    again = tables["returns"].merge(tables["returns"][["establishment_id", "date"]].head(1))
    write_outputs(project.data("hotels"), tables)
    write_outputs(project.data("hotels") / "returns", {"corrected": again})
    sample = crops.simulate().reported
    write_outputs(project.data("crops"), {"production": sample[sample["item"] == sample["item"].iloc[0]]})
    return project


@functools.cache
def completed(base):
    from imputation_pipeline.orchestration import launch

    project = with_input(base / "questions")
    stages = {"hotels": "returns trajectories distances days", "crops": "raw cells yields model estimates completed"}
    launch.run(project, [f"{domain}/{name}" for domain, names in stages.items() for name in names.split()])
    return project
