from imputation_pipeline.reporting import charts
from imputation_pipeline.storage import open_warehouse


def rows(project, query):
    with open_warehouse(project) as connection:
        return connection.execute(query).fetchall()


def skip_rendering(patch):
    """For tests of many runs. Charts are still laid out from their data, but turning them into pixels is slow."""
    patch(charts, "data_uri", lambda *_: "data:,")
