import pytest

from benchmarks import real_records

# The flicker and drift of these clocks must pay at the longest update period.
BETTER = [
    "Hermes-Lite, clean part",
    "RTL-SDR on a VOR",
    "OCXO",
    "Strontium clock",
    "Moku, input 1",
    "CNT-91",
]


@pytest.mark.parametrize("name", real_records.RECORDS)
def test_the_band_is_true_and_the_error_no_worse_than_the_plain_filters(data, name):
    results = [one for one in real_records.results(real_records.load(name)) if one.long_enough]
    assert results
    assert [result for result in results if not result.met] == []
    assert name not in BETTER or results[-1].against_plain < 0.98
