import pandas as pd

from imputation_pipeline import sequences, storage
from imputation_pipeline.orchestration import launch
from imputation_pipeline.project import Project


def test_the_warehouse_equals_the_one_off_result(careers, tmp_path):
    project = Project(tmp_path)
    project.data("sequences").mkdir(parents=True)
    careers[::-1].to_csv(project.data("sequences") / "careers.csv", index=False)
    project.settings_file.write_text(
        '[sequences]\nimputations = 2\nclusters = 3\nformula = "sex"\nmids = true\n'
        'clustering = "consensus"\nsensitivity = "jobless"\nshifts = [30]\n'
    )
    launch.run(project)

    settings = project.settings("sequences", sequences.Settings)
    data = sequences.read(project.data("sequences"), settings)
    expected = sequences.impute(data, settings).tables() | {"backtest": sequences.backtest(data, settings)}
    assert len(expected) == 14
    with storage.open_warehouse(project) as warehouse:
        for name, table in expected.items():
            stored = warehouse.sql(f"select * from sequences.{name}").df()
            pd.testing.assert_frame_equal(stored.astype(table.dtypes), table, obj=name)
    assert "Backtest" in (project.reports / "sequences.html").read_text()
