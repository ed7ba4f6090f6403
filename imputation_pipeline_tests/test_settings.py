"""A wrong setting is named, with a suggestion, wherever it was given."""

import pytest

from imputation_pipeline import InputError, hotels
from imputation_pipeline.project import Project


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('[hotels]\nmethd = "donor"', "unknown setting 'methd'. Did you mean 'method'"),
        ('[hotels]\nmethod = "doner"', "'method' cannot be 'doner'.*Did you mean 'donor'"),
        ("[hotels]\nmax-rejected = 20", "'max_rejected' cannot be 20: it should be less than or equal to 1"),
        ("[hotel]\nseed = 1", r"unknown table \[hotel\]. Did you mean 'hotels'"),
        ("seed = 1", "'seed' stands outside any table"),
        ("[hotels]\nmethod = donor", "not valid TOML.*line 2"),
    ],
)
def test_a_fault_in_the_settings_file(tmp_path, content, message):
    (tmp_path / "imputation.toml").write_text(content)
    with pytest.raises(InputError, match=f"imputation.toml.*{message}"):
        Project(tmp_path).settings("hotels", hotels.Settings)


def test_a_changed_copy_is_checked_too():
    assert hotels.Settings(seed=5).replace(method="donor") == hotels.Settings(seed=5, method="donor")
    with pytest.raises(InputError, match="'seed' cannot be -1"):
        hotels.Settings().replace(seed=-1)
