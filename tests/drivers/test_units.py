import pytest

from drivers.errors import InputError
from drivers.units import parse_hertz, parse_seconds, with_prefix


@pytest.mark.parametrize(
    ("text", "hertz"),
    [("900e6", 9e8), ("900MHz", 9e8), ("77.5 kHz", 77500), ("5MS/s", 5e6), ("-9.3mHz", -0.0093)],
)
def test_frequencies(text, hertz):
    assert parse_hertz(text) == hertz


@pytest.mark.parametrize(
    ("text", "seconds"), [("2", 2), ("50ms", 0.05), ("640us", 0.00064), ("1.5h", 5400)]
)
def test_times(text, seconds):
    assert parse_seconds(text) == seconds


@pytest.mark.parametrize("text", ["", "nan", "1e999", "10mhz", "2.4msps", "3 apples", "10m"])
def test_what_is_not_plainly_a_quantity_is_refused(text):
    with pytest.raises(InputError):
        (parse_seconds if text == "10m" else parse_hertz)(text)


def test_prefixes():
    shown = [with_prefix(*pair) for pair in [(0.00064, "s"), (999.99, "Hz"), (7200, "s"), (0, "s")]]
    assert shown == ["640 µs", "1 kHz", "7200 s", "0 s"]
