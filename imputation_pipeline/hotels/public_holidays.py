"""Public holidays, from the `holidays` package."""

import pandas as pd


def check_place(code: str) -> str:
    """`code` in capitals if it is a country, such as ES, or one of its regions, such as ES-PV. Else `ValueError`."""
    import holidays  # slow to load, and most runs do without

    country, _, region = code.partition("-")
    regions = holidays.list_supported_countries().get(country.upper())
    if regions is None:
        raise ValueError("it should be a country's ISO code, such as ES, or a region's, such as ES-PV")
    known = {name.upper(): name for name in regions}
    if region and region.upper() not in known:
        raise ValueError(f"the regions of {country.upper()} are {', '.join(regions) or 'not known'}")
    return f"{country.upper()}-{known[region.upper()]}" if region else country.upper()


def public_holidays(code: str, dates: pd.DatetimeIndex) -> pd.DataFrame:
    """The holidays in the years of `dates`, in the columns of `EVENTS`. Each eve is an event of its own."""
    import holidays

    country, _, region = code.partition("-")
    years = range(dates[0].year, dates[-1].year + 2)
    calendar = holidays.country_holidays(country, subdiv=region or None, years=years, language="en_US")
    days = {pd.Timestamp(day): name for day, name in sorted(calendar.items())}
    eves = {day - pd.Timedelta(days=1): f"eve of {name}" for day, name in days.items()}
    names = pd.Series(eves | days, dtype="str").sort_index()
    return pd.DataFrame({"event": names.array, "first_day": names.index, "last_day": names.index, "municipality": ""})
