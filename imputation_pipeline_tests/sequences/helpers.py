import pandas as pd

METHODS = ["semi-markov", "mict", "mict-timing"]
MVAD, GAMEADD = "Sep.93:Jun.99", "T1_abuse:T4_abuse"


def written(*rows):
    """A wide table from a word per unit and a letter per period. A dot is a missing state."""
    frame = pd.DataFrame([[None if sign == "." else sign for sign in row] for row in rows], dtype="str")
    frame.columns = [f"t{period + 1}" for period in frame.columns]
    frame.insert(0, "id", range(1, len(rows) + 1))
    return frame


def words(table, unit=None):
    """The reverse of `written`, for all rows or for one unit's."""
    table = table if unit is None else table[table.id == unit]
    return ["".join(row) for row in table.filter(regex=r"^t\d+$").astype(object).fillna(".").to_numpy()]
