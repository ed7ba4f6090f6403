"""A simulated hotel survey of any size, with the truth behind it. No establishment or place in it exists."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from imputation_pipeline.errors import InputError
from imputation_pipeline.hotels.arrays import Columns, labelled
from imputation_pipeline.hotels.donor.trajectories import is_easter
from imputation_pipeline.hotels.frame import Frame

ORIGINS = ("domestic", "FRA", "DEU", "GBR", "USA", "ITA", "NLD", "PRT", "BEL", "IRL")
TERRITORIES = ("North", "Coast", "South")
TOWNS_PER_STRATUM = 5
DAILY_SHARE, NONRESPONSE = 0.1, 0.05
LEISURE_WEEK = np.array([-0.35, -0.35, -0.3, -0.15, 0.6, 0.95, -0.4])
BUSINESS_WEEK = np.array([0.25, 0.55, 0.55, 0.25, -0.45, -0.4, -0.75])


@dataclass(frozen=True, eq=False)
class Simulated:
    """The four input tables, and `truth`: every open day in the layout of `returns`."""

    establishments: pd.DataFrame
    returns: pd.DataFrame
    closures: pd.DataFrame
    neighbours: pd.DataFrame
    truth: pd.DataFrame


def simulate(
    establishments: int = 30,
    strata: int = 3,
    months: int = 24,
    origins: int = 3,
    start: str = "2023-01",
    *,
    seed: int = 1,
) -> Simulated:
    """Business and leisure hotels with seasons, weekdays, Easter, local events, openings, closures and extensions.

    The largest tenth report daily and the others one week a month; 5% of the monthly returns never come. With
    `origins=0` the returns have no origin column. The paper's size is `simulate(1061, 14, 120)`.
    """
    if not 1 <= strata <= establishments or months < 1 or origins < 0:
        raise InputError("a simulation needs at least one month, one stratum, and an establishment per stratum")
    rng = np.random.default_rng(seed)
    periods = pd.period_range(start, periods=months, freq="M")
    dates = pd.date_range(periods[0].start_time, periods[-1].end_time.normalize(), unit="s")
    hotels = _hotels(establishments, strata, rng)
    frame = Frame(_with_history(hotels, dates, rng), _closures(hotels, dates, rng), _neighbours(strata))
    period, is_open = frame.calendar(dates)
    demand = _demand(hotels, dates, rng)
    names = pd.Index([*ORIGINS, *(f"X{number:03}" for number in range(origins - len(ORIGINS)))][:origins], dtype="str")
    guests = _Guests(hotels, max(1, origins), rng)
    daily = (hotels.beds >= hotels.beds.quantile(1 - DAILY_SHARE)).to_numpy()

    truth, returns = Columns(), Columns()
    for day, date in enumerate(dates):
        if date.day == 1:
            first = rng.integers(1, date.days_in_month - 5, establishments)
            responds = rng.random(establishments) >= NONRESPONSE
        beds, rooms = (np.nan_to_num(frame.capacity(name, period[day])) * is_open[day] for name in ("beds", "rooms"))
        counts = guests.pass_a_day(demand[day], beds.astype(int), rooms, date.day_of_year)
        asked = responds & (daily | ((date.day >= first) & (date.day < first + 7)))
        truth.extend(_rows(date, counts, is_open[day]))
        returns.extend(_rows(date, counts, is_open[day] & asked))

    def table(columns: Columns) -> pd.DataFrame:
        labels = {"establishment_id": frame.ids, "origin": names}
        arrays = {name: values for name, values in columns.arrays.items() if origins or name != "origin"}
        return pd.DataFrame({n: labelled(v, labels[n]) if n in labels else v for n, v in arrays.items()}, copy=False)

    return Simulated(frame.establishments, table(returns), frame.closures, frame.neighbours, table(truth))


def _hotels(count: int, strata: int, rng: np.random.Generator) -> pd.DataFrame:
    stratum = np.arange(count) * strata // count
    leisure = rng.random(count) < np.array([0.25, 0.9, 0.7])[stratum % 3]
    rooms = np.maximum(4, rng.lognormal(np.where(leisure, 2.8, 3.5), 0.6)).astype(int)
    town = stratum * TOWNS_PER_STRATUM + rng.integers(TOWNS_PER_STRATUM, size=count)
    return pd.DataFrame(
        {
            "establishment_id": [f"H{number:0{max(3, len(str(count)))}}" for number in range(1, count + 1)],
            "stratum": [f"S{number + 1:02}" for number in stratum],
            "territory": np.array(TERRITORIES)[stratum % len(TERRITORIES)],
            "municipality": [f"M{number + 1:03}" for number in town],
            "category": [
                f"{stars} stars" for stars in np.clip(np.log(rooms) + rng.normal(0, 0.6, count), 2, 5).astype(int)
            ],
            "rooms": rooms,
            "beds": (rooms * rng.uniform(1.8, 2.2, count)).astype(int),
            "leisure": leisure,
        }
    )


def _with_history(hotels: pd.DataFrame, dates: pd.DatetimeIndex, rng: np.random.Generator) -> pd.DataFrame:
    """Some hotels open late, some close for good, and some add rooms."""
    fate = rng.choice(["stays", "opens", "ends", "grows"], len(hotels), p=[0.76, 0.1, 0.06, 0.08])
    when = pd.Series(dates[rng.integers(1, len(dates), len(hotels))])
    eve = when - pd.Timedelta(days=1)
    rows = hotels.drop(columns="leisure").assign(
        valid_from=when.where(fate == "opens"), valid_to=eve.where((fate == "ends") | (fate == "grows"))
    )
    added = rows.rooms // 4 + 1
    grown = rows.assign(rooms=rows.rooms + added, beds=rows.beds + 2 * added, valid_from=when, valid_to=pd.NaT)
    both = pd.concat([rows, grown[fate == "grows"].astype(rows.dtypes)])
    return both.sort_values("establishment_id", kind="stable", ignore_index=True)


def _closures(hotels: pd.DataFrame, dates: pd.DatetimeIndex, rng: np.random.Generator) -> pd.DataFrame:
    """A quarter of the leisure hotels close for some weeks each winter."""
    seasonal = hotels.establishment_id[hotels.leisure & (rng.random(len(hotels)) < 0.25)]
    grid = pd.MultiIndex.from_product([seasonal, np.unique(dates.year)], names=["establishment_id", "year"])
    rows = grid.to_frame(index=False)
    first = (rows.year.to_numpy(int) - 1970).astype("datetime64[Y]").astype("datetime64[D]") + rng.integers(
        6, 15, len(rows)
    )
    last = first + rng.integers(20, 60, len(rows))
    return rows[["establishment_id"]].assign(
        first_day=first.astype("datetime64[s]"), last_day=last.astype("datetime64[s]")
    )


def _neighbours(strata: int) -> pd.DataFrame:
    """The municipalities form a grid, with a row for each stratum."""
    towns = strata * TOWNS_PER_STRATUM
    pairs = [(town, town + 1) for town in range(towns) if (town + 1) % TOWNS_PER_STRATUM]
    pairs += [(town, town + TOWNS_PER_STRATUM) for town in range(towns - TOWNS_PER_STRATUM)]
    return pd.DataFrame([[f"M{town + 1:03}" for town in pair] for pair in pairs], columns=["municipality", "neighbour"])


def _demand(hotels: pd.DataFrame, dates: pd.DatetimeIndex, rng: np.random.Generator) -> np.ndarray:
    """Expected bed occupancy, days × hotels: a sum of effects on the logit scale."""
    from scipy.signal import lfilter  # slow to load, and needed nowhere else

    count, leisure, day = len(hotels), hotels.leisure.to_numpy(), dates.day_of_year.to_numpy()[:, None]
    stratum, town = (pd.factorize(hotels[name])[0] for name in ("stratum", "municipality"))

    def wandering(series: int, days: float, sd: float) -> np.ndarray:
        keep = np.exp(-1 / days)
        noise = rng.normal(0, sd, (len(dates), series))
        noise[1:] *= np.sqrt(1 - keep**2)
        return lfilter([1], [1, -keep], noise, axis=0).astype(np.float32)

    logit = wandering(count, 300, 0.2) + wandering(count, 5, 0.25) + rng.normal(-0.4, 0.45, count).astype(np.float32)
    logit += wandering(1, 400, 0.15) + wandering(stratum.max() + 1, 4, 0.2)[:, stratum]
    summer = np.cos(2 * np.pi * (day - rng.normal(205, 12, count)) / 365.25)
    logit += summer * np.where(leisure, 0.9, 0.3) * rng.uniform(0.6, 1.4, count)
    logit += np.exp(-(((day - 224) / 16) ** 2)) * np.where(leisure, 0.8, -0.6)
    logit += (np.where(leisure[:, None], LEISURE_WEEK, BUSINESS_WEEK).T * rng.uniform(0.5, 1.3, count))[
        dates.day_of_week
    ]
    logit[is_easter(dates, 3, 0)] += np.where(leisure, 1.4, 0.2)
    towns = town.max() + 1
    festival = (day - rng.integers(1, 362, towns)) % 365 < 4
    fairs = lfilter(np.ones(3), [1], rng.random((len(dates), towns)) < 3 / 365, axis=0) > 0
    logit += (1.2 * festival + 0.9 * fairs).astype(np.float32)[:, town]
    return expit(logit)


class _Guests:
    """The guests in each house, by origin. Some leave each morning, and arrivals bring the house up to demand."""

    def __init__(self, hotels: pd.DataFrame, origins: int, rng: np.random.Generator) -> None:
        self.rng, self.leisure = rng, hotels.leisure.to_numpy()
        self.leaving = 1 / (np.where(self.leisure, 2.6, 1.7) * rng.uniform(0.8, 1.25, len(hotels)))
        weights = 1 / np.arange(1, origins + 1) ** 1.3
        self.mix = rng.dirichlet(30 * weights / weights.sum(), len(hotels))
        self.staying = rng.multinomial((0.3 * hotels.beds).astype(int), self.mix)

    def pass_a_day(self, demand: np.ndarray, beds: np.ndarray, rooms: np.ndarray, day: int) -> dict[str, np.ndarray]:
        rng, summer = self.rng, np.cos(2 * np.pi * (day - 210) / 365.25)
        wanted = rng.binomial(beds, demand)
        crowded = 1 - wanted / np.maximum(self.staying.sum(axis=1), 1)
        leaving = np.where(beds > 0, np.maximum(self.leaving * (1 - 0.15 * summer), crowded).clip(0, 1), 1)
        departures = rng.binomial(self.staying, leaving[:, None])
        remaining = self.staying - departures
        mix = self.mix * np.r_[1, np.full(self.mix.shape[1] - 1, 1 + 0.5 * summer)]
        arrivals = rng.multinomial((wanted - remaining.sum(axis=1)).clip(0), mix / mix.sum(axis=1, keepdims=True))
        self.staying = remaining + arrivals
        nights = self.staying.sum(axis=1)
        per_room = np.where(self.leisure, 1.85, 1.35) + 0.2 * summer + rng.normal(0, 0.06, len(beds))
        occupied = np.zeros_like(self.staying)
        busiest = self.staying.argmax(axis=1)
        occupied[np.arange(len(beds)), busiest] = np.minimum(np.ceil(nights / per_room.clip(1)), rooms)
        return {
            "arrivals": arrivals,
            "departures": departures,
            "overnight_stays": self.staying,
            "occupied_rooms": occupied,
        }


def _rows(date: pd.Timestamp, counts: dict[str, np.ndarray], given: np.ndarray) -> dict[str, np.ndarray]:
    """A row for each origin with guests, and at least one for each hotel."""
    has_row = (counts["overnight_stays"] > 0) | (counts["departures"] > 0)
    has_row[:, 0] = True
    unit, origin = np.nonzero(has_row & given[:, None])
    keys = {"establishment_id": unit.astype(np.int32), "date": np.full(len(unit), date.to_datetime64())}
    figures = {name: values[unit, origin].astype(np.int32) for name, values in counts.items()}
    return keys | {"origin": origin.astype(np.int16)} | figures
