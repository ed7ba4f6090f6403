"""The table reader and writer beside pandas."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Figure, median_seconds, timed
from imputation_pipeline.files import Column, read_table, write_table
from imputation_pipeline.hotels.reading.read import RETURN_COLUMNS
from imputation_pipeline.hotels.reading.return_tables import with_identifiers

ROWS = 1_000_000
IDS = pd.Index([f"H{number:04}" for number in range(1000)])


def speed() -> Iterator[Figure]:
    """The files are simulated and clean. Our reader also finds the layout, checks every cell and parses the dates,
    which pandas leaves as text. The times of reading are medians of 15 runs.
    """
    rng = np.random.default_rng(1)
    returns = pd.DataFrame(
        {
            "establishment_id": IDS[np.arange(ROWS) // 4 % len(IDS)],
            "date": np.datetime64("2016-01-01") + np.arange(ROWS) // (4 * len(IDS)),
            "origin": np.tile(["ES211", "FRA", "GBR", "DEU"], ROWS // 4),
            "arrivals": rng.poisson(20, ROWS),
            "overnight_stays": rng.poisson(60, ROWS),
        }
    )
    measurements = pd.DataFrame(rng.normal(50, 10, (ROWS, 6)).round(4)).add_prefix("x")
    measurements = measurements.mask(rng.random(measurements.shape) < 0.1).assign(id=np.arange(ROWS))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        ours = median_seconds(lambda: write_table(returns, path))
        peer = median_seconds(lambda: returns.to_csv(path, index=False))
        yield timed("Writing a million hotel returns as CSV", ours, "pandas' `to_csv`", peer, floor=1)
        yield _reading("hotel returns", path, with_identifiers(RETURN_COLUMNS, IDS))
        write_table(measurements, path)
        yield _reading("rows of measurements with gaps", path, ())


def _reading(what: str, path: Path, columns: Sequence[Column]) -> Figure:
    """The two take turns, since a run is short beside the machine's swings."""
    readers = (lambda: read_table(path, columns), lambda: pd.read_csv(path))
    ours, peer = np.median([[median_seconds(reader, 1) for reader in readers] for _ in range(15)], axis=0)
    return timed(f"Reading a CSV of a million {what}", ours, "pandas' `read_csv`", peer, floor=0.5)
