"""One survey, in any combination of layouts, gives the same returns or a stop. It never gives other figures."""

import random

from imputation_pipeline.errors import InputError
from imputation_pipeline.hotels import Settings
from imputation_pipeline.hotels.reading.read import read_folder
from imputation_pipeline_tests.files.offices import WORDS, Layout, survey

LAYOUTS = 60
CHOICES = {
    "language": list(WORDS),
    "form": ["csv", "xlsx", "html"],
    "split": [(), ("hotel",), ("month",), ("hotel", "month")],
    "stated_in": ["columns", "lines", "name"],
    "across": [None, "day", "origin"],
    "date": ["{0:%Y-%m-%d}", "{0:%a %d/%m/%Y}", "{0:%m/%d/%Y} 23:59", "{0.day} {0:%B %Y}", None],
    "total": [None, None, "Total", "Summe", "Yhteensä", "Z9", ""],
    **dict.fromkeys(
        ["total_first", "grand_total", "merged", "two_rows", "careless_ids", "thousands", "title"], (False, True)
    ),
}


def outcome(seed, folder):
    """True if the survey came back as it was, and False if the reader stopped or set something aside."""
    rng, counts = random.Random(seed), survey(seed)
    layout = Layout(**{name: rng.choice(choices) for name, choices in CHOICES.items()})
    layout.save(counts, folder)
    try:
        raw = read_folder(folder, Settings())
    except InputError:
        return False
    rows = raw.raw_returns
    is_sound = ~rows.unreadable & rows.establishment_id.isin(raw.frame.ids) & rows.date.notna()
    found = sorted(
        ((row.establishment_id, row.date.date(), str(row.origin)), (row.overnight_stays, row.arrivals))
        for row in rows[is_sound].itertuples()
    )
    if len(raw.rejected) or not is_sound.all():
        assert set(found) <= set(counts.items()), layout
        return False
    assert found == sorted(counts.items()), layout
    return True


def test_one_survey_in_random_layouts(tmp_path):
    read = [outcome(seed, tmp_path / str(seed)) for seed in range(LAYOUTS)]
    assert sum(read) >= 0.9 * LAYOUTS  # a reader that always stopped would pass the rest
