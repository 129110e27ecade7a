from hypothesis import given
from hypothesis import strategies as st

from neurostep.storage import csv_text, file_stem


@given(st.text(st.sampled_from("ab/\\.:\0é"), max_size=70), st.text("ab/_", max_size=4))
def test_file_stems_are_safe_and_distinct(name, other):
    stem = file_stem(name)
    assert stem and not stem.startswith(".") and not set(stem) & set("/\\:\0")
    assert (stem == file_stem(other)) == (name == other)


def test_formulas_are_disarmed_and_numbers_are_not():
    assert [csv_text(text) for text in ("=A1", "-x", "-1", "S001")] == ["'=A1", "'-x", "-1", "S001"]
