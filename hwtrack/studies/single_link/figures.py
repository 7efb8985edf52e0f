"""The paper's figures, from the experiments at its low and its high carrier."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from drivers.units import with_prefix
from hwtrack.report import style
from hwtrack.studies.single_link.experiment import SingleLinkParameters

Results = list[dict[str, Any]]
_INTERVALS_SHOWN = 3
_COLUMNS = (("Table 1 min", 0, style.BLUE), ("Table 1 max", -1, style.ORANGE))


def all_figures(low: Results, high: Results, parameters: SingleLinkParameters) -> dict[str, Figure]:
    rms = "rms_deg", "RMS phase prediction error (°)"
    beam = "beam_db", f"Beam gain of {parameters.transmitters} transmitters (dB)"
    null = "null_db", "Null, against incoherent power (dB)"
    low_s, high_s = parameters.update_periods_s
    return {
        "figure-1": _white_phase_noise(low[-1]),
        "figure-3": _phases(low),
        "figure-4": _fit(low[-1]),
        "figure-5": _between_updates(low, low_s, *rms),
        "figure-6": _against_update_period(low),
        "figure-7": _between_updates(low, low_s, *beam),
        "figure-8": _between_updates(low, low_s, *null),
        "figure-9": _between_updates(high, high_s, *rms),
        "figure-10": _between_updates(high, high_s, *beam),
        "figure-11": _between_updates(high, high_s, *null),
    }


def _white_phase_noise(result: dict[str, Any]) -> Figure:
    figure, (axis,) = style.new_figure()
    for curve in result["deviations"]:
        axis.loglog(curve["tau_s"], curve["value"], ".-", label=f"r = {curve['r_rad2']:.2g} rad²")
    tau_s, truth = result["deviations"][0]["tau_s"], result["truth"]
    clocks = np.sqrt(truth["q1_s"] / tau_s + truth["q2_hz"] * tau_s / 3)
    axis.loglog(tau_s, clocks, color=style.BLACK, ls=":", label="The clocks alone")
    axis.set(xlabel="τ (s)", ylabel="Allan deviation", title="White phase noise hides q1")
    axis.legend(frameon=False)
    return figure


def _phases(results: Results) -> Figure:
    figure, (axis,) = style.new_figure()
    for number, result in enumerate(results, start=1):
        axis.plot(result["time_s"], result["detrended_phase_rad"], label=f"Experiment {number}")
    axis.set(xlabel="Time (s)", ylabel="Unwrapped phase, detrended (rad)", title=_carrier(results))
    axis.legend(frameon=False)
    return figure


def _fit(result: dict[str, Any]) -> Figure:
    figure, (axis,) = style.new_figure()
    curve, fit, plain = result["deviations"][0], result["fit"], result["least_squares_fit"]
    tau_s = curve["tau_s"]
    axis.loglog(tau_s, curve["value"], "o", label="Measured")
    for label, found, line in (("Likelihood fit", fit, "-"), ("Plain least squares", plain, "--")):
        axis.loglog(
            tau_s, np.sqrt(found.clock.allan_variance(tau_s, found.r_s2.value)), line, label=label
        )
    axis.set_ylim(axis.get_ylim())
    terms = 3 * fit.r_s2.value / tau_s**2, fit.q1_s.value / tau_s, fit.q2_hz.value * tau_s / 3
    lines = axis.loglog(tau_s, np.sqrt(terms).T, color=style.GREY, ls=":")
    lines[0].set_label("The terms r, q1 and q2")
    axis.set(xlabel="τ (s)", ylabel="Allan deviation", title=_carrier([result]))
    axis.legend(frameon=False)
    return figure


def _between_updates(results: Results, period_s: float, key: str, label: str) -> Figure:
    """The mean over all intervals of an experiment, drawn several times over."""
    figure, (axis,) = style.new_figure()
    for name, index, colour in _COLUMNS:
        curves = results[index]["tracking"]
        since_s = curves["since_update_s"]
        time_s = (since_s[-1] * np.arange(_INTERVALS_SHOWN)[:, None] + since_s).ravel()
        measured, model = (
            np.tile(curves[f"{kind}_{key}"], _INTERVALS_SHOWN) for kind in ("measured", "model")
        )
        axis.plot(time_s, measured, color=colour, label=f"Measured, {name}")
        axis.plot(time_s, model, color=style.BLACK, ls=":", label="Covariance" if index else None)
    title = f"{_carrier(results)}, an update every {with_prefix(period_s, 's')}"
    axis.set(xlabel="Time in the steady state (s)", ylabel=label, title=title)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _against_update_period(results: Results) -> Figure:
    figure, (axis,) = style.new_figure()
    for name, index, colour in _COLUMNS:
        curves = results[index]["against_update_period"]
        period_s, label = curves["since_update_s"], "Covariance" if index else None
        axis.plot(
            period_s, curves["measured_rms_deg"], "o", color=colour, label=f"Measured, {name}"
        )
        axis.plot(period_s, curves["model_rms_deg"], color=style.BLACK, ls=":", label=label)
    axis.set(xlabel="Update period T0 (s)", ylabel="RMS error just before an update (°)")
    axis.set_title(_carrier(results))
    axis.legend(frameon=False)
    return figure


def _carrier(results: Results) -> str:
    return with_prefix(results[0]["carrier_hz"], "Hz")
