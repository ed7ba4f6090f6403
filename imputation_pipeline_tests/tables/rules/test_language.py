"""Rule files in each dialect: what they mean, what is refused, and that no text can do more than be refused."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from imputation_pipeline import InputError
from imputation_pipeline.tables import Settings
from imputation_pipeline.tables.reading import prepare
from imputation_pipeline.tables.rules import fields
from imputation_pipeline.tables.rules.binding import bind
from imputation_pipeline.tables.rules.language import files
from imputation_pipeline.tables.rules.system import System

_rng = np.random.default_rng(1)
GRID = pd.DataFrame(_rng.integers(-3, 7, (400, 3)), columns=["a", "b", "Net Sales"]).assign(
    n=_rng.integers(1, 5, 400), kind=_rng.choice(["x", "y", "z z"], 400), flag=_rng.random(400) < 0.5
)
TABLE = prepare(GRID, Settings(numeric="a,b,Net Sales,n"))
a, b, c, n, kind, flag = (cells for _, cells in GRID.items())


def passing(rule_set):
    bound = bind(rule_set.rules, TABLE)
    return System.of(bound.rules, bound.fields).failures(fields.encode(bound.fields, TABLE.frame)) == 0


def parsed(text, **options):
    return files.parse({"rules.txt": text}, Settings(**options))


MEANINGS = [
    ("total: a + b == `Net Sales`  # a comment", a + b == c),
    ("2 * (a - 1) > b / 2 - -1", 2 * (a - 1) > b / 2 + 1),
    ("0.1 * a < 0.25 * b", 2 * a < 5 * b),
    ("a / n <= 2", a <= 2 * n),
    ("0 <= a < b\r\na != 2", (a >= 0) & (a < b) & (a != 2)),
    ("a + b == n within 1", (a + b - n).abs() <= 1),
    ("a == b * n", a == b * n),
    ("a == b / n^2 within 0.5", (a - b / n**2).abs() <= 0.5),
    ('if a > 0 and kind == "x"\n  then b > 0 or n == 1', ~((a > 0) & (kind == "x")) | (b > 0) | (n == 1)),
    (
        'if (a + b) > 0 then kind in ("x", "z z") else kind not in ("x")',
        kind.isin(["x", "z z"]).where(a + b > 0, kind != "x"),
    ),
    ("A + b <= 3*n;\nfail: a*2 < b;", (a + b <= 3 * n) & (2 * a >= b) & (a >= 0) & (b >= 0)),
    ("PASS: a < b; Fail: n != 2;", (a <= b) & (n == 2) & (a >= 0) & (b >= 0)),
    ("a +\n b\n = n;", (a + b == n) & (a >= 0) & (b >= 0)),
    ("if (a > 0)\n  b > 0 else b <= 1", (b > 0).where(a > 0, b <= 1)),
    ("if (flag) -a <= 0; Net.Sales >= 0 |\n !(b == 1)", (~flag | (a >= 0)) & ((c >= 0) | (b != 1))),
    ("flag == FALSE | kind %in% c('x', 'y') & n %in% 1:2", ~flag | (kind.isin(["x", "y"]) & (n <= 2))),
    ("in_range(a, min=0, max=4); in_range(b, 0, 4, strict = TRUE)", a.between(0, 4) & b.between(1, 3)),
    ("abs(a - b) <= 2\nabs(a) > 1\nabs(b) / n < 2", ((a - b).abs() <= 2) & (a.abs() > 1) & (b.abs() < 2 * n)),
    ("is.na(a) | a >= 0\n!is.na(b)", a >= 0),
    (
        "m := a + b\nG := var_group(a, b)\n2 * m <= 8\nG >= 0; var_group(a, n) <= 3",
        (a + b <= 4) & a.between(0, 3) & (b >= 0) & (n <= 3),
    ),
    ("---\noptions:\n  lin.eq.eps: 1\n  raise: all\n---\na == b;", (a - b).abs() <= 1),
    (
        "rules:\n- expr: a >= 0\n  name: sign\n  meta: {level: 1}\n- expr: |\n    if (a > 2)\n      b > 2\n",
        (a >= 0) & ((a <= 2) | (b > 2)),
    ),
]


@pytest.mark.parametrize(("text", "expected"), MEANINGS, ids=range(len(MEANINGS)))
def test_a_rule_passes_the_records_that_pandas_passes(text, expected):
    assert 0 < expected.sum() < len(expected)
    assert passing(parsed(text)).tolist() == expected.tolist()


def test_banffs_default_on_signs_is_stated_and_can_be_lifted():
    assert "`accept_negative`" in parsed("a <= b;").notes[0].message
    assert passing(parsed("a < b;", accept_negative=True)).tolist() == (a <= b).tolist()
    assert passing(parsed("a < b;", dialect="validate")).tolist() == (a < b).tolist()


def test_included_files_are_read_once_and_share_their_macros(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "common.R").write_text("---\ninclude: ../main.yaml\n---\nm := a + b\na >= 0", "utf-16")
    (tmp_path / "main.yaml").write_text("---\ninclude:\n- parts/common.R\n---\nrules:\n- expr: m <= 4\n")
    rule_set = files.read(tmp_path / "main.yaml", Settings())
    assert [rule.name for rule in rule_set.rules] == ["common.R line 5", "line 6"]
    assert passing(rule_set).tolist() == ((a >= 0) & (a + b <= 4)).tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a >= 0\n\nmean(a) > 0", r"line 3: mean\(\) looks across records"),
        ("a >= 0\nnet_sale >= 0", "line 2: the table has no column 'net_sale'.*Did you mean 'Net Sales'"),
        ("a * b <= 3", "line 1: the comparison is not linear"),
        ("if n > 1 then a == b * n", "line 1: a product .* must be a rule of its own"),
        ("a + b = n", "line 1: a single = is not a comparison"),
        ("a + b", "line 1: it compares nothing"),
        ("a >= 0\n(a + b <= 3\nb >= 0", "line 2: "),
        ("kind + 1 <= 3", "line 1: the column 'kind' does not hold numbers"),
        ('a == "x"', "line 1: the column 'a' holds numbers"),
        ("if (kind) a > 0", "line 1: the column 'kind' is neither true nor false"),
        ("a >= 0;\npass: a != b;", "line 2: Banff allows neither"),
        ("fail: a = b;", "line 1: Banff allows neither"),
        ("fail: a > 1;\n(a + b) <= 2;", r"line 2: '\(' is not part of Banff's edits"),
        ("2a <= b;", "line 1: 'a' is not expected"),
        ("a <= 1e999", "line 1: a number is too large"),
        ("a / 0 <= 1", "line 1: it divides by zero"),
        ("system('date') > 0", r"line 1: the function system\(\) is not known"),
        ("(" * 500 + "a > 0" + ")" * 500, "line 1: it is nested"),
        ("m := a + a\n" + "m := m + m\n" * 40 + "m > 0", "line 13: it has over"),
        (" | ".join(f"(a > {k} & b > {k})" for k in range(30)), "line 1: it has too many combinations"),
        ("rules:\n- expr: a > 0\n- name: nothing\n", "line 3: the rule has no `expr`"),
        ("rules:\n- expr: a > 0\n- expr: ! a > 3\n", "line 3: YAML takes a leading !"),
        ("rules:\n- expr: !!python/object/apply:os.getcwd []\n", "line 2: "),
        ("---\ninclude: other.R\n---\na > 0", "line 2: the included file 'other.R'"),
        ("# nothing\n", "holds no rule"),
    ],
    ids=lambda value: value[:20],
)
def test_a_rule_that_cannot_be_used_stops_the_run_with_its_line(text, message):
    with pytest.raises(InputError, match=f"^rules.txt: {message}"):
        passing(parsed(text))


SIGNS = r"""a b n kind flag `Net Sales` G m 0 1 2.5 1e308 1e-320 1L 'x' "" TRUE NA + - * / ^ == != <= >= < > = := : ; ,
( ) { } & | ! if then else and or not in %in% is empty constant within abs( c( is.na( in_range( var_group( min= max=
pass: fail: # ` " \ ~ --- rules: expr: include: options: lin.eq.eps: [ ] &x *x é ²"""
WORDS = st.sampled_from([*SIGNS.split(), "\0", "\n", "\n- ", "\n  "])


@st.composite
def damaged(draw):
    """A sound file in which a few places were overwritten."""
    text = draw(st.sampled_from([text for text, _ in MEANINGS]))
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(text)))
        text = text[:start] + draw(WORDS | st.just("")) + text[start + draw(st.integers(0, 4)) :]
    return text


@settings(max_examples=600)
@given(damaged() | st.lists(WORDS, max_size=14).map(" ".join) | st.text(max_size=40))
def test_any_text_is_either_understood_or_refused_by_name(text):
    try:
        assert passing(parsed(text)).shape == (len(GRID),)
    except InputError as error:
        assert error.file == "rules.txt" and error.cause.startswith(("line ", "holds no rule"))
