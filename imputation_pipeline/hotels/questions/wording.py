"""The hotel indicators in plain words, for the files and pages that people read."""

from typing import NamedTuple

from imputation_pipeline.hotels.questions.cut import NON_RESIDENTS, RESIDENTS


class Indicator(NamedTuple):
    label: str
    unit: str
    decimals: int
    meaning: str

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})"

    @property
    def change_unit(self) -> str:
        return "points" if self.unit == "%" else "%"

    @property
    def excel_format(self) -> str:
        return "#,##0" + ("." + "0" * self.decimals if self.decimals else "")

    def written(self, value: float) -> str:
        return f"{value:,.{self.decimals}f}"

    def change(self, value: float) -> str:
        """A change on the year before, with its sign and unit."""
        return signed(value) + (" points" if self.unit == "%" else "%")


INDICATORS = {
    "arrivals": Indicator("Arrivals", "guests", 0, "Guests who checked in."),
    "departures": Indicator("Departures", "guests", 0, "Guests who checked out."),
    "overnight_stays": Indicator("Overnight stays", "nights", 0, "One guest staying one night is one overnight stay."),
    "occupied_rooms": Indicator("Occupied rooms", "room-nights", 0, "One room with guests for one night."),
    "bed_occupancy": Indicator("Bed occupancy", "%", 2, "Overnight stays per 100 beds on offer, over the open days."),
    "room_occupancy": Indicator("Room occupancy", "%", 2, "Occupied rooms per 100 rooms on offer, over the open days."),
    "mean_stay": Indicator("Mean stay", "nights", 2, "Overnight stays per arrival."),
    "establishments": Indicator(
        "Establishments", "number", 0, "Those in the survey that were open on at least one day."
    ),
    "beds": Indicator("Beds on offer", "daily mean", 0, "Bed places in open establishments, on an average day."),
    "rooms": Indicator("Rooms on offer", "daily mean", 0, "Bedrooms in open establishments, on an average day."),
}
INTERVAL = (
    "Days that an establishment did not report are estimated (imputed). A 90% interval holds the figure that complete "
    "returns would give in about nine cases out of ten. It does not cover errors in the returns or of sampling."
)
CHANGE = "Changes are on the same period a year before: in per cent, and for occupancy in percentage points."
STATUS = "A provisional figure may still be revised when late returns arrive. A final figure will not change."
CONFIDENTIALITY = "A figure is confidential if it would disclose the return of an establishment, alone or with others."
_RESIDENCES = {RESIDENTS: "Residents", NON_RESIDENTS: "Non-residents"}


def group_label(dimension: str, group: str) -> str:
    """Our own groups in plain words, and a user's as they are."""
    return _RESIDENCES.get(group, group) if dimension == "residence" else group


def signed(value: float) -> str:
    return f"{value:+.2f}".replace("-", "−") if value else "0.00"
