"""Each month's verdict, and the sign-off page that shows it."""

import numpy as np
import pandas as pd
import pytest

from imputation_pipeline import hotels
from imputation_pipeline.hotels import schemas
from imputation_pipeline.hotels.monthly.limits import Limits
from imputation_pipeline.hotels.release.settings import ReleaseSettings
from imputation_pipeline.hotels.release.sign_off import sign_off
from imputation_pipeline.hotels.release.verdicts import VERDICTS, Grounds, judge, with_revisions
from imputation_pipeline.reporting import Page
from imputation_pipeline.schemas import checked, typed

MONTHS = ["2023-03", "2024-03"]
SOUND = {"overnight_stays": 1000.0, "overnight_stays_low": 990.0, "overnight_stays_high": 1010.0, "imputed_share": 0.6}
SOUND |= {"imputed_days_share": 0.72, "nonresponse_share": 0.02, "arrivals": 500.0, "bed_occupancy": 40.0}
SOUND |= {"room_occupancy": np.nan, "mean_stay": 2.0}


def overall(**latest):
    return pd.DataFrame([SOUND, SOUND | latest]).assign(month=MONTHS)


def review(kind, effect):
    days = {"first_day": pd.Timestamp("2024-03-04"), "last_day": pd.Timestamp("2024-03-05")}
    item = {"establishment_id": "H7", "kind": kind, "effect": effect, "message": "is odd.", "contact": "Ane, 555 0100"}
    return typed(pd.DataFrame([item | days]), schemas.REVIEW)


def judged(latest=None, *, earlier=None, rejected_rows=0, unread=(), items=None, **others):
    months = pd.DataFrame({"month": MONTHS, "accepted_rows": 100, "rejected_rows": [0, rejected_rows]})
    rejected = typed(pd.DataFrame({"file": list(unread)}), schemas.REJECTED)
    rows, limits = with_revisions(overall(**latest or {}), earlier), (Limits(), ReleaseSettings(), hotels.Settings())
    return checked(judge(rows, Grounds(months=months, rejected=rejected, review=items, **others), *limits), VERDICTS)


@pytest.mark.parametrize(
    ("given", "verdict", "reason"),
    [
        ({"latest": {"imputed_share": 0.95}}, "hold", "`imputation_rate` failed"),
        ({"rejected_rows": 20}, "hold", "`rejections` failed"),
        ({"earlier": overall(overnight_stays=900.0)}, "hold", "from 900 to 1,000"),
        ({"unread": ["returns/march.csv"], "final": ["2023-03"]}, "hold", "returns/march.csv"),
        ({"latest": {"imputed_days_share": 0.85, "nonresponse_share": 0.15}}, "look", "response rate is 50%"),
        ({"behind": MONTHS, "final": ["2023-03"]}, "hold", "input has changed"),
        ({"items": review("unusual_day", 50)}, "look", "puts 50 nights at stake"),
        ({"latest": {"overnight_stays": 1300.0, "overnight_stays_low": 1290.0}}, "look", "30.0% above"),
        ({"latest": {"overnight_stays": 1300.0, "overnight_stays_low": 1290.0}}, "look", "Easter has moved"),
        ({"latest": {"overnight_stays_high": 1200.0}}, "look", "reaches 20.0%"),
    ],
)
def test_each_doubt_gives_its_verdict_and_reason_to_its_own_month(given, verdict, reason):
    table = judged(**given)
    assert list(table.verdict) == ["ready", verdict]
    assert reason in table.reasons[1]
    assert "\n" not in table.reasons[1]


@pytest.mark.parametrize("items", [None, review("unusual_day", 5), review("non_response", 50)])
def test_a_sound_month_is_ready_without_a_word(items):
    table = judged({"overnight_stays_low": np.nan, "overnight_stays_high": np.nan}, items=items)
    assert set(table.verdict) == {"ready"}
    assert table.reasons.isna().all()


def test_monthly_totals_count_as_a_response():
    only_totals = {"imputed_days_share": 1.0, "nonresponse_share": 0.1, "imputed_share": 0.1}
    table = judged(only_totals, monthly_totals=pd.DataFrame({"month": ["2024-03"]}))
    assert (table.verdict[1], table.response_rate[1]) == ("ready", pytest.approx(0.9))


def test_running_again_does_not_lift_the_hold_on_a_revision_but_freezing_does():
    held = judged(earlier=overall(overnight_stays=900.0))
    pd.testing.assert_frame_equal(judged(earlier=held), held)
    assert set(judged(earlier=held, final=MONTHS).verdict) == {"ready"}


def test_the_sign_off_says_what_the_head_of_unit_must_know():
    page, items = Page("Hotels"), review("unusual_day", 50)
    verdicts = judged({"overnight_stays": 1005.0}, earlier=overall(overnight_stays=900.0), items=items)
    sign_off(page, overall(overnight_stays=1005.0), items, verdicts, None, hotels.Settings())
    said = ("March 2024 is on hold", "<b>1,005</b>", "+0.50% on last year", "from 900 to 1,005", "H7 (Ane, 555 0100)")
    assert [words for words in said if words not in page.html()] == []
