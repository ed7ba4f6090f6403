from hypothesis import example, given
from hypothesis import strategies as st

from imputation_pipeline.toml_files import toml_text, toml_value

VALUES = st.recursive(
    st.text() | st.booleans() | st.integers(-(2**63), 2**63 - 1) | st.floats(allow_nan=False),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=6,
)


@given(VALUES)
@example({"Año": [{"a.b": 'say "\x7f"\n'}], "none": float("inf")})
@example("\x1b")
def test_a_written_value_is_one_line_and_reads_back_the_same(value):
    text = toml_text(value)
    assert "\n" not in text
    assert toml_value(text) == value
