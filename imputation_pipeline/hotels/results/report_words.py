"""What the hotel report says of each method, and the terms that it explains."""

from imputation_pipeline.hotels.questions.wording import INDICATORS, INTERVAL

METHODS = {
    "model": "a model of each establishment's own reports and of what similar ones reported that day",
    "donor": "the nearest donor in the stratum (Goni, Tusell, Aramendi and Bárcena)",
    "expansion": "expansion factors per stratum and month",
}
HOW_IT_WORKS = {
    "model": (
        "The method in use is `model`. It estimates a missing day from the establishment's own reports near that day, "
        "from its usual week and season, and from what similar establishments reported on the day. The charts below "
        "show those usual patterns, called trajectories, and which establishments count as similar."
    ),
    "donor": (
        "The method in use is `donor`. It copies a missing day from the most similar establishment of the stratum that "
        "reported the day, and scales it to the receiver's size. Two establishments are similar if their usual "
        "patterns, called trajectories, lie close together. The charts below show them."
    ),
    "expansion": (
        "The method in use is `expansion`. It gives every missing day the occupancy that its stratum reported in the "
        "month. Monthly totals by stratum are its purpose, and its single days should not be relied on."
    ),
}
USE_OF_DISTANCES = {
    "model": "The model relies most on the closest establishments of the same stratum.",
    "donor": "Donors come only from the same stratum.",
}
COMPARISON_TEXT = (
    "The same returns are summed in two other ways. The donor method copies each missing day from the most similar "
    "establishment that reported it. Expansion factors scale a stratum's reported total up to all its beds and days. "
    "Expansion gives most weight to the days on which most establishments reported, so it strays when those days "
    "were busier or quieter than the rest of the month."
)
BACKTEST_TEXT = (
    "Reported days were hidden from each method, and what it filled in was compared with them. The method in use is "
    "`{}`. A run for chosen months does not repeat this test."
)
TERMS = {
    **{
        INDICATORS[name].label.lower(): INDICATORS[name].meaning
        for name in ("arrivals", "overnight_stays", "bed_occupancy", "room_occupancy", "mean_stay")
    },
    "90% interval": INTERVAL,
    "imputed": "Estimated, because the establishment did not report the day or its report was set aside.",
    "stratum": "A group of like establishments, such as the hotels of one area, as the establishments file gives it.",
    "response rate": "The share of the days that the survey asked for on which an accepted report came.",
    "nights at stake": "How far the month's overnight stays could move once a doubt about a return is settled.",
    "vintage": "One numbered, stored state of all of a project's tables. Each run that changes them adds one.",
    "provisional, final": "A month is provisional until `impute freeze` makes it final. No run then changes it.",
}
TRAJECTORY_TERMS = {
    "trajectory": "An establishment's usual occupancy: the sum of effects for the year, weekday, Easter and season.",
    "distance": "How far two establishments' trajectories lie apart, on the days that they share.",
}
