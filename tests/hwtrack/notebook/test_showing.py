"""Every result is short at a prompt, safe in a page, a table for pandas, and a plot."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import hwtrack
from drivers.findings import Finding

pytestmark = pytest.mark.slow


def clock(seed):
    rng = np.random.default_rng(seed)
    time_error_s = 1e-11 * (rng.standard_normal(6000).cumsum() + rng.standard_normal(6000))
    return hwtrack.PhaseRecord(time_error_s, "s", 1.0, carrier_hz=10e6)


RESULTS = {
    "record": lambda record: record,
    "screen": hwtrack.screen,
    "deviation": hwtrack.deviation,
    "phase_noise": hwtrack.phase_noise,
    "characterize": hwtrack.characterize,
    "measure_stability": hwtrack.measure_stability,
    "measure_spectrum": hwtrack.measure_spectrum,
    "inspect_unit": hwtrack.inspect_unit,
    "trend": hwtrack.trend,
    "compare": lambda record: hwtrack.compare([record, clock(2)]),
    "hat": lambda record: hwtrack.three_cornered_hat(record, clock(2), clock(3)),
    "plan": lambda record: hwtrack.plan("ocxo"),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_shows_itself(name):
    result = RESULTS[name](clock(1))
    assert len(repr(result)) < 1000
    assert "<table>" in result._repr_html_()
    assert len(result._repr_html_()) < 30_000
    assert isinstance(result.findings, list)
    assert name in ("record", "screen") or len(pd.DataFrame(result.rows())) > 0
    axis = Figure().subplots()
    assert hwtrack.plot(result, ax=axis) is axis
    assert axis.get_xlabel()
    assert axis.lines


def test_the_plot_is_of_the_result():
    deviation = hwtrack.deviation(clock(1))
    axis = hwtrack.plot(deviation, Figure().subplots())
    assert axis.lines[0].get_ydata() == pytest.approx(deviation.value, abs=0)
    with pytest.raises(ValueError, match="A ndarray has no curve"):
        hwtrack.plot(deviation.value)


def test_a_finding_shows_as_text():
    record = clock(1)
    warning = Finding("guessed", "<script>a file's name</script>")
    result = hwtrack.deviation(replace(record, origin=replace(record.origin, warnings=(warning,))))
    assert "findings=['guessed']" in repr(result)
    assert "&lt;script&gt;" in result._repr_html_()
    assert "a flag is" not in result._repr_html_()
    doubted = record.remarked(warnings=(Finding("guessed", "If not, give --rate."),))
    assert "a flag is" in doubted._repr_html_()


def test_export_and_drift(tmp_path):
    record = clock(1)
    drifting = replace(record, phase=record.phase + 2e-13 * record.time_s**2 / 2)
    assert hwtrack.remove_drift(drifting)[1]["fractional_per_s"] == pytest.approx(
        2e-13, rel=0.01, abs=0
    )
    hwtrack.export_record(record, str(tmp_path / "unit.dat"))
    assert np.loadtxt(tmp_path / "unit.dat") == pytest.approx(record.phase, abs=1e-20)
    with pytest.raises(ValueError, match="gaps must be one of"):
        hwtrack.export_record(record, tmp_path / "unit.dat", gaps="blank")


def test_a_tracking_check_has_rows_in_both_ways():
    check = hwtrack.check_tracking(clock(1))
    assert check.rows() == check.to_json()
    assert check.rows[0].update_period_s == check.rows()[0]["update_period_s"]
