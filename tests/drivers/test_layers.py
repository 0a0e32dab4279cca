"""The driver of the tables on thin layers."""

from verification.layers import gains


def test_only_thin_cells_reach_the_goal_on_a_thin_layer():
    rows = [
        [cell.strip() for cell in line.split("|")[1:-1]] for line in gains(110_000).splitlines()
    ]
    graded, even = next(row[2:] for row in rows if row[0].endswith("1e-6"))
    assert graded.replace(",", "").isdecimal() and even == "not within 110,000"
