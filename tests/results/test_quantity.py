"""How a value is shown with its bar."""

import pytest
from hypothesis import given, settings, strategies

from pwg.results.quantity import QuantityEstimate


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (-2.00681372, 3.2e-7, "-2.0068137 ± 4e-7"),
        (306.69542, 0.021, "306.70 ± 0.03"),
        (3.83758798e-7, 2.2e-13, "3.837588e-7 ± 3e-13"),
        (485165195.0, 4.1e4, "4.8517e8 ± 5e4"),
        (1e-9, 2.5e-5, "0 ± 3e-5"),
        (0.25, None, "0.25 (no bar)"),
    ],
)
def test_only_the_digits_that_the_bar_supports(value, error, text):
    assert str(QuantityEstimate(value=value, error=error)) == text


@settings(derandomize=True)
@given(strategies.floats(-1e12, 1e12), strategies.floats(1e-12, 1e3))
def test_what_is_shown_covers_the_bar(value, relative_error):
    error = relative_error * abs(value) + 1e-30
    shown, bar = map(float, str(QuantityEstimate(value=value, error=error)).split(" ± "))
    assert abs(shown - value) + error <= bar * 1.001 <= 2.6 * error
