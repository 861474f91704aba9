"""Durations are read as they were meant, or refused."""

from datetime import timedelta

import pytest

from sktime_ctrnn.data import samples_in


@pytest.mark.parametrize(
    "text", ["2,5s", "1s,2s,4s", "1s 2s", "500ms 1s", "2 5s", "2.5.1s", "1,000ms", "00:00:01,5"]
)
def test_what_is_not_one_duration_is_refused(text):
    with pytest.raises(ValueError, match="length must be a whole number of samples, or a duration"):
        samples_in("length", text, 0.1)


@pytest.mark.parametrize(
    ("span", "samples"),
    [
        ("2.5s", 25),
        (" 2 seconds", 20),
        ("1min 30s", 900),
        ("500ms", 5),
        ("PT2.5S", 25),
        ("0 days 00:00:02.500000", 25),
        (timedelta(seconds=2), 20),
    ],
)
def test_one_duration_is_read_in_any_form(span, samples):
    assert samples_in("length", span, 0.1) == samples
