"""What the figures draw, and what they must not."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from calibration.fitting.fit import fit_noise
from calibration.record import PhaseRecord
from calibration.stability.deviation import deviation
from calibration.stability.spectrum import phase_noise
from hwtrack.report.headings import PlotHeading
from hwtrack.report.record_figures import phase_figure
from hwtrack.report.spectrum_figures import spectrum_figure
from hwtrack.report.stability_figures import deviation_figure, overlay_figure
from hwtrack.sources.stored_spectra import MeasuredSpectrum

WHITE = np.random.default_rng(0).normal(size=4000)


def labels(figure):
    return figure.axes[0].get_legend_handles_labels()[1]


def test_no_line_joins_two_segments():
    wander = 50 * np.sin(np.arange(4000) / 300)
    record = PhaseRecord(
        wander + 1e3 * (np.arange(4000) >= 1501), "rad", 1.0, breaks=np.array([1501])
    )
    figure = phase_figure(record)
    assert np.nanmax(np.abs(np.diff(figure.axes[0].lines[0].get_ydata()))) < 1
    assert labels(figure)[0].startswith("Breaks")


@pytest.mark.parametrize(("period_s", "unit"), [(0.01, "s"), (10, "h"), (600, "days")])
def test_time_axes_suit_the_record(period_s, unit):
    assert phase_figure(PhaseRecord(WHITE, "s", period_s)).axes[0].get_xlabel() == f"Time ({unit})"


def test_a_rejected_fit_is_not_drawn_as_if_it_held():
    curve, fit = deviation(WHITE, 1), fit_noise(WHITE, 1)
    assert "White phase, r" in labels(deviation_figure(curve, fit))
    rejected = labels(deviation_figure(curve, replace(fit, adequate=False)))
    assert rejected == ["Measured", "Three-term fit (rejected)"]


def test_a_spur_is_labelled_in_the_callers_own_axes():
    line = 2 * 10 ** (-65 / 20) * np.sin(2 * np.pi * 0.1 * np.arange(4000))
    figure = Figure(figsize=(5, 3))
    axis = figure.subplots(1, 2)[1]
    spectrum_figure(MeasuredSpectrum(phase_noise(line + 1e-5 * WHITE, 1e-4)), axis=axis)
    assert [text.get_text() for text in axis.texts] == ["1 kHz, −65 dBc"]
    assert (figure.get_size_inches().tolist(), figure.legends) == ([5, 3], [])
    assert axis.get_legend()


def test_long_and_foreign_names_fit_under_a_heading(tmp_path):
    names = [f"2026-03-01_lot-4471_{name}_after-24-h-of-warm-up.sigmf-meta" for name in "a発ज"]
    figure = overlay_figure(dict.fromkeys(names, deviation(WHITE, 1)))
    record = PhaseRecord(WHITE, "rad", 1.0, 1e7, epoch_utc_s=0.0, sample_rate_hz=1.0)
    PlotHeading.of(record, "$発$").save(figure, tmp_path / "a.png", "Allan deviation", "fail")
    for artist in (*figure.legends, *figure.texts):
        box = artist.get_window_extent()
        assert 0 <= box.x0 < box.x1 <= figure.bbox.x1
    _, details, verdict = (text.get_text() for text in figure.texts)
    assert verdict == "FAIL"
    assert all(fact in details for fact in ("10 MHz", "1970-01-01", "bandwidth 500 mHz"))
