import pytest

from imputation_pipeline.files import read_table
from imputation_pipeline.settings import Reading


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a file."""

    def run(content, *columns, others="auto", **settings):
        path = tmp_path / "in.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, columns, Reading(**settings), others=others)

    return run
