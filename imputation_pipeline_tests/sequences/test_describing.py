import numpy as np
import pytest

from imputation_pipeline import sequences
from imputation_pipeline.errors import InputError
from imputation_pipeline.sequences import GapPattern, Settings
from imputation_pipeline_tests.sequences.helpers import GAMEADD, MVAD, words, written


def test_gap_tables_equal_seqimputes(real, reference):
    cases = list(reference("quicklook").groupby(["data", "np", "nf"]))
    assert len(cases) == 13
    for (name, past, future), theirs in cases:
        settings = Settings(columns=GAMEADD if name == "gameadd" else MVAD, past=past, future=future)
        ours = sequences.gap_table(real(name), settings)
        assert list(ours.gaps) == list(theirs.numbOfGaps)
        assert list(ours.cells) == list(theirs.sumNAGaps)
        assert list(ours.longest) == list(theirs.MaxGapSize)
        not_left = (ours.type != "left").to_numpy()  # seqimpute misreports the shortest left gap
        assert list(ours.shortest[not_left]) == list(theirs.MinGapSize[not_left])


@pytest.mark.parametrize(
    ("rows", "window", "expected"),
    [
        (["aab.", "abab"], 1, {"terminal": (1, 1, 1, 1)}),
        (["....", "....", "a..b"], 1, {"initial": (2, 8, 4, 4), "internal": (1, 2, 2, 2)}),
        (["a..baaaa", "a.baaaaa"], 3, {"left": (2, 3, 1, 2)}),
        (["a.bb", "aabb"], 9, {"both": (1, 1, 1, 1)}),
    ],
)
def test_gap_tables_that_seqimpute_gets_wrong(rows, window, expected):
    table = sequences.gap_table(written(*rows), Settings(past=window, future=window)).set_index("type")
    assert {kind: tuple(row) for kind, row in table[table.gaps > 0].iterrows()} == expected


def test_complete_and_incomplete_cases_divide_the_rows():
    frame = written("ab", "a.", "bb", "..")
    assert list(sequences.complete_cases(frame).id) == [1, 3]
    assert list(sequences.incomplete_cases(frame).id) == [2, 4]


def test_transitions_equal_seqimputes(real, reference):
    found = sequences.find_transitions(real("gameadd"), "yes->no", Settings(columns=GAMEADD))
    theirs = reference("seqtrans_gameadd_yes_no")
    assert sorted(zip(found.row, found.position, strict=True)) == sorted(map(tuple, theirs.to_numpy()))


def test_transitions_match_whole_labels():
    frame = written("aa", "aa", "aa").assign(t1=[11, 1, 1], t2=[2, 22, 2])
    assert list(sequences.find_transitions(frame, "1->2").unit) == ["3"]
    with pytest.raises(InputError, match="no unit is ever in state '3'"):
        sequences.find_transitions(frame, "1->3")


def test_the_implicative_statistic_equals_traminers(real, reference):
    ours = sequences.implication(real("mvad_gaps"), Settings(columns=MVAD)).set_index(["group", "state", "period"])
    theirs = reference("implic_mvad_gaps").replace({"group": {"missing": "incomplete", "not missing": "complete"}})
    theirs = theirs.set_index(["group", "state", "time"])["index"]
    np.testing.assert_allclose(ours.statistic.loc[theirs.index], theirs, atol=1e-10)


def test_simulated_gaps_follow_their_pattern():
    complete = written(*["a" * 10 + "b" * 10] * 2000)
    pattern = GapPattern(risky_states=("b",), start_after_risky=0.2, start=0, carry_on=0.5, longest=3)
    rows = words(sequences.add_gaps(complete, pattern))
    assert all(row.startswith("a" * 10 + "b") and "...." not in row for row in rows)
    started = [row for row in rows if row[11] == "."]
    assert len(started) / 2000 == pytest.approx(0.2, abs=0.03)
    assert np.mean([row[12] == "." for row in started]) == pytest.approx(0.5, abs=0.08)


def test_simulated_gaps_keep_to_their_limits():
    pattern = GapPattern(start=0.5, share_of_units=0.25, most_hidden=0.5)
    hidden = np.array([row.count(".") for row in words(sequences.add_gaps(written(*["ab" * 10] * 200), pattern))])
    assert ((hidden > 0).sum(), hidden.max()) == (50, 10)
    with pytest.raises(InputError, match="nearly always hide"):
        sequences.add_gaps(written("ab", "ba"), GapPattern(start=1, carry_on=1))
