"""A characterization in words: the parameters, whether to trust them, and what follows."""

import math
from collections.abc import Sequence

from calibration.estimates import Estimate
from calibration.noise.best import POOR_P_VALUE, PeriodicFit
from drivers.units import with_prefix
from hwtrack.analysis.advice import BEAM_LOSS_DB, NULL_DEPTH_DB
from hwtrack.analysis.characterization import Characterization
from hwtrack.analysis.checking.scores import TrackingRow
from hwtrack.analysis.checking.worst import steps_count
from hwtrack.report.numbers import listed
from hwtrack.tracking.forecast import null_power

TRACKING_CAPTION = (
    "The model is fitted to the first half of the record, and its tracker is given one phase point "
    "every T0 of the second. The error that the model alone foresaw, against the error made, with "
    "its sampling error."
)
_ENOUGH_UPDATES = 100
_FAR_BEYOND = 30  # an extrapolation by more than this is not worth a figure
_ROUGH = 0.5  # an interval wider than this share of its value
_TELLING_SCATTER = 0.1  # of the power that the null allows
_H_TERMS = {
    "h2": ("s³", "white phase"),
    "h1": ("s²", "flicker phase"),
    "h0": ("s", "white frequency"),
    "h-1": ("", "flicker frequency"),
    "h-2": ("Hz", "random-walk frequency"),
}
_MISFITS = {
    "spectrum": "its spectrum has another shape",
    "tails": "large errors are too common",
    "variance": "its noise changes with time",
    "cycles": "its cycles cannot be counted",
}
Row = tuple[str, str, str]


def parameters(result: Characterization, per_oscillator: bool) -> list[Row]:
    """Each term of the best model: its symbol, its value with its interval, and its meaning."""
    model, point = result.model, with_prefix(result.model.measuring_time_s, "s")
    rows = [
        ("r", _r_text(model.r_s2, result), f"white phase noise in a {point} point"),
        ("q1", estimate_text(model.q1_s, "s"), "white frequency noise"),
        ("q2", estimate_text(model.q2_hz, "Hz"), "random-walk frequency noise"),
        ("floor", estimate_text(model.flicker_floor), "Allan deviation of flicker frequency noise"),
    ]
    if model.noise.flicker_phase:
        rows.append(("h1", estimate_text(model.h["h1"], "s²"), "flicker phase noise"))
    if model.noise.drifts:
        drift = model.drift_hz
        size = f"{drift.value:+.3e} ± {drift.high - drift.value:.1e} /s"
        rows.append(("drift", size, "change of fractional frequency"))
    rows += [_periodic_row(line, result) for line in model.periodic]
    if per_oscillator:
        rows += [
            (
                f"{name}/2",
                estimate_text(estimate.scaled(0.5), unit),
                "each oscillator, if both are alike",
            )
            for name, estimate, unit in (("q1", model.q1_s, "s"), ("q2", model.q2_hz, "Hz"))
        ]
    return rows


def h_coefficients(result: Characterization) -> list[Row]:
    """The best model as Σ h_α·f^α, the one-sided spectrum of fractional frequency."""
    return [
        (name, estimate_text(estimate, _H_TERMS[name][0]), f"{_H_TERMS[name][1]} noise")
        for name, estimate in result.model.h.items()
    ]


def three_terms(result: Characterization) -> str:
    """The fit of r, q1 and q2 alone, to stand beside the best model."""
    fit = result.fit
    values = (
        f"r {_r_text(fit.r_s2, result)}, q1 {estimate_text(fit.q1_s, 's')}, "
        f"q2 {estimate_text(fit.q2_hz, 'Hz')}"
    )
    if fit.adequate:
        return f"If there is no other noise at all: {values}."
    return f"Forced on this record, they can be far off: {values}."


def _r_text(r_s2: Estimate, result: Characterization) -> str:
    if not result.record.carrier_hz:
        return estimate_text(r_s2, "s²")
    return estimate_text(r_s2.scaled(result.record.radians_per_second**2), "rad²")


def _periodic_row(line: PeriodicFit, result: Characterization) -> Row:
    size, unit = line.rms_s, "s"
    if result.record.carrier_hz:
        size, unit = size.scaled(result.record.radians_per_second), "rad"
    meaning = f"RMS, at {with_prefix(line.frequency_hz, 'Hz')}"
    if line.linewidth_hz:
        meaning += f", {with_prefix(line.linewidth_hz, 'Hz', 2)} wide"
    return "periodic", estimate_text(size, unit), meaning


def estimate_text(estimate: Estimate, unit: str = "") -> str:
    unit = unit and f" {unit}"
    if estimate.is_upper_bound:
        return f"below {estimate.high:.2e}{unit}"
    below, above = (100 * abs(end / estimate.value - 1) for end in (estimate.low, estimate.high))
    ends = [f"{share:.0f}" if share >= 10 else f"{share:.2g}" for share in (above, below)]
    spread = f"± {ends[0]} %" if abs(above - below) < 0.1 * above else f"+{ends[0]}/−{ends[1]} %"
    return f"{estimate.value:.3e}{unit} {spread}"


def trust(result: Characterization) -> str:
    fit, model = result.fit, result.model
    if "cycles" in fit.misfits:
        return "No. The tone is too weak to count its cycles, so these are not the clocks' noise."
    if fit.adequate:
        sentences = [f"Three terms describe this record (goodness of fit: {_p(fit.p_value)})."]
    else:
        reasons = listed([_MISFITS[name] for name in fit.misfits])
        sentences = [f"Three terms do not fit this record: {reasons}."]
    if model.name != "three-term":
        quality = "fits only roughly" if model.is_rough else "fits its spectrum"
        sentences.append(f"The model above, {model.name}, {quality} ({_p(model.p_value)}).")
    if model.noise.drifts and not fit.adequate:
        sentences.append("--remove-drift takes a steady drift out of the three-term fit too.")
    if fit.level_change:
        sentences.append("The terms are means over the record.")
    named = {"r": model.r_s2, "q1": model.q1_s, "q2": model.q2_hz}
    hidden = [name for name, estimate in named.items() if estimate.is_upper_bound]
    if hidden:
        sentences.append(f"Other noise hides {listed(hidden)}, so only a bound is given.")
    rough = [
        name
        for name, estimate in named.items()
        if name not in hidden and estimate.high - estimate.low > _ROUGH * estimate.value
    ]
    if rough:
        sentences.append(f"A longer record would narrow {listed(rough)}.")
    return " ".join(sentences)


def _p(p_value: float) -> str:
    return f"p = {p_value:.2g}" if p_value >= POOR_P_VALUE else f"p < {POOR_P_VALUE}"


def tracker(result: Characterization) -> str:
    """What the model alone foresaw. The adapted band holds 95 % anyway, and is not quoted."""
    rows = result.tracking.rows
    if not rows:
        return "The record is too short to check a tracker on."
    failed = [row for row in rows if not row.fits_model]
    shown = failed or [row for row in rows if row.updates >= _ENOUGH_UPDATES] or rows[:1]
    ratios = _span([f"{ratio:.2f}" for ratio in sorted(row.rms_ratio for row in shown)])
    shares = sorted(row.unadapted_coverage95 for row in shown)
    coverage = _span([f"{100 * share:.0f}" for share in shares])
    periods = _span([with_prefix(row.update_period_s, "s", 3) for row in shown])
    return (
        f"The model of the first half ({result.tracking.model_name}) "
        f"{'did not foresee' if failed else 'foresaw'} the second. With updates every {periods}, "
        f"the errors were {ratios} times those that it stated, and {coverage} % fell inside its "
        "own 95 % band."
    )


def updating(result: Characterization) -> str:
    advice, carrier_hz = result.advice, result.record.carrier_hz
    if advice is None or carrier_hz is None:
        return "A forecast of beams and nulls needs the carrier frequency; give it with --carrier."
    goals = [
        (f"a beam within {BEAM_LOSS_DB:g} dB of ideal", advice.beam_period_s),
        (f"a null {NULL_DEPTH_DB:g} dB deep", advice.null_period_s),
    ]
    beam, null = (_how_often(period_s, goal, advice.reach_s, result) for goal, period_s in goals)
    sentences = [
        f"With {advice.transmitters} such transmitters at {with_prefix(carrier_hz, 'Hz')}, {beam}; "
        f"{null}.",
        f"Each update measures the phase for {with_prefix(advice.measuring_time_s, 's', 3)}.",
    ]
    if result.fit.level_change:
        sentences.append("That is for the noisiest part of the record.")
    if steps_count(result.events):
        sentences.append("The oscillators' steps are counted.")
    floor = float(null_power(advice.scatter_rad2))
    if floor > _TELLING_SCATTER * 10 ** (-NULL_DEPTH_DB / 10):
        depth_db = -10 * math.log10(floor)
        sentences.append(f"The tone's own fast phase noise limits any null to {depth_db:.1f} dB.")
    return " ".join(sentences)


def _how_often(period_s: float | None, goal: str, reach_s: float, result: Characterization) -> str:
    if period_s is None:
        every_point = with_prefix(result.profile.period_s, "s", 3)
        return f"{goal} is out of reach even with an update every {every_point}"
    if period_s > _FAR_BEYOND * reach_s:
        return f"{goal} holds for far longer than this record can check"
    caveat = " (longer than this record can check)" * (period_s > reach_s)
    return f"{goal} needs an update every {with_prefix(period_s, 's', 2)}{caveat}"


def tracking_table(
    rows: Sequence[TrackingRow], carrier_hz: float | None
) -> tuple[list[str], list[list[str]]]:
    """What the model alone foresaw, and then the band that the tracker adapted to its errors."""

    def angle(error_s: float) -> str:
        if not carrier_hz:
            return with_prefix(error_s, "s", 3)
        degrees = 360 * carrier_hz * error_s
        return f"{degrees:.0f}°" if degrees >= 99.95 else f"{degrees:#.3g}°"

    headings = ["Update period", "Foreseen RMS", "Measured RMS", "In its 95 % band", "Model"]
    return [*headings, "Adapted band", "Updates"], [
        [
            with_prefix(row.update_period_s, "s"),
            angle(row.unadapted_rms_s),
            f"{angle(row.measured_rms_s)} ± {100 * row.rms_ratio_sd:.1f} %",
            f"{100 * row.unadapted_coverage95:.1f} ± {100 * row.coverage_sd:.1f} %",
            _judged(row),
            f"±{angle(row.band95_s)}, {100 * row.coverage95:.0f} %",
            str(row.updates),
        ]
        for row in rows
    ]


def _span(ordered: list[str]) -> str:
    return ordered[0] if ordered[0] == ordered[-1] else f"{ordered[0]} to {ordered[-1]}"


def _judged(row: TrackingRow) -> str:
    """On a few updates, even half or twice the foreseen error may pass for chance."""
    if not row.fits_model:
        return "fails"
    return "holds" if row.updates >= _ENOUGH_UPDATES else "unsure"
