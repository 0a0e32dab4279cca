import pytest

import pwg
from common.markdown_tables import brief, replace_between_markers, scientific, table


def test_a_bar_in_a_cell_stays_text():
    assert table(["a", "b"], [["|x|", 1]]).splitlines() == [
        "| a     | b   |",
        "| ----- | --- |",
        r"| \|x\| | 1   |",
    ]


def test_numbers():
    assert [scientific(x) for x in (7.468e-5, 9.999, 0)] == ["7.47e-5", "1.00e1", "0.00"]
    assert [brief(x) for x in (1, 1e-3, 2.5e-4, 1e-10, 100)] == [
        "1",
        "1e-3",
        "2.5e-4",
        "1e-10",
        "1e2",
    ]


def test_only_the_named_block_is_replaced(tmp_path):
    page, other = tmp_path / "page.md", "<!-- begin b -->\nkept\n<!-- end b -->\n"
    page.write_text(f"top\n<!-- begin a -->\nold\n<!-- end a -->\n{other}")
    for _ in range(2):
        replace_between_markers(page, {"a": r"new \1"})
    assert page.read_text() == f"top\n<!-- begin a -->\n\nnew \\1\n\n<!-- end a -->\n{other}"


def test_a_page_without_the_marker_is_left_alone(tmp_path):
    page, text = tmp_path / "page.md", "<!-- begin a -->\nold\n<!-- end a -->\n"
    page.write_text(text)
    with pytest.raises(pwg.InputError, match="begin b"):
        replace_between_markers(page, {"a": "new", "b": "new"})
    assert page.read_text() == text
