"""A characterization in words: the parameters, whether to trust them, and what follows."""

from collections.abc import Sequence

from calibration.estimates import Estimate
from drivers.units import with_prefix
from hwtrack.analysis.advice import BEAM_LOSS_DB, NULL_DEPTH_DB
from hwtrack.analysis.characterization import Characterization
from hwtrack.analysis.checking.scores import TrackingRow

_ENOUGH_UPDATES = 100
_FAR_BEYOND = 30  # an extrapolation by more than this is not worth a figure
_ROUGH = 0.5  # an interval wider than this share of its value


def parameters(result: Characterization, per_oscillator: bool) -> list[tuple[str, str, str]]:
    """Each parameter's symbol, its value with its interval, and its meaning."""
    fit, record = result.fit, result.record
    r, r_unit = fit.r_s2, "s²"
    if record.carrier_hz:
        r, r_unit = r.scaled(record.radians_per_second**2), "rad²"
    point = with_prefix(result.profile.measuring_time_s, "s")
    rows = [
        ("r", estimate_text(r, r_unit), f"white phase noise in a {point} point"),
        ("q1", estimate_text(fit.q1_s, "s"), "white frequency noise"),
        ("q2", estimate_text(fit.q2_hz, "Hz"), "random-walk frequency noise"),
    ]
    if per_oscillator:
        rows += [
            (
                f"{name}/2",
                estimate_text(estimate.scaled(0.5), unit),
                "each oscillator, if both are alike",
            )
            for name, estimate, unit in (("q1", fit.q1_s, "s"), ("q2", fit.q2_hz, "Hz"))
        ]
    return rows


def estimate_text(estimate: Estimate, unit: str = "") -> str:
    unit = unit and f" {unit}"
    if estimate.is_upper_bound:
        return f"below {estimate.high:.2e}{unit}"
    below, above = (100 * abs(end / estimate.value - 1) for end in (estimate.low, estimate.high))
    ends = [f"{share:.0f}" if share >= 10 else f"{share:.2g}" for share in (above, below)]
    spread = f"± {ends[0]} %" if abs(above - below) < 0.1 * above else f"+{ends[0]}/−{ends[1]} %"
    return f"{estimate.value:.3e}{unit} {spread}"


def trust(result: Characterization) -> str:
    fit = result.fit
    p_value = f"p = {fit.p_value:.2g}" if fit.p_value >= 0.001 else "p < 0.001"
    if fit.adequate:
        sentences = [f"Three terms describe this record (goodness of fit: {p_value})."]
    else:
        sentences = [
            f"Take these as a summary only: three terms do not fit this record ({p_value})."
        ]
        if "drift" in result.tracking.model_name:
            sentences.append("The frequency drifts, which swells q2; --remove-drift takes it out.")
    named = {"r": fit.r_s2, "q1": fit.q1_s, "q2": fit.q2_hz}
    hidden = [name for name, estimate in named.items() if estimate.is_upper_bound]
    if hidden:
        sentences.append(f"Other noise hides {_joined(hidden)}, so only a bound is given.")
    rough = [
        name
        for name, estimate in named.items()
        if name not in hidden and estimate.high - estimate.low > _ROUGH * estimate.value
    ]
    if rough:
        sentences.append(f"A longer record would narrow {_joined(rough)}.")
    return " ".join(sentences)


def tracker(result: Characterization) -> str:
    rows = result.tracking.rows
    if not rows:
        return "The record is too short to check a tracker on."
    sound = [row for row in rows if row.updates >= _ENOUGH_UPDATES] or rows[:1]
    coverage = _span([f"{100 * share:.0f}" for share in sorted(row.coverage95 for row in sound)])
    periods = _span([with_prefix(row.update_period_s, "s", 3) for row in sound])
    return (
        f"On the half of the record that it was not fitted to, {coverage} % of its errors fell "
        f"inside its 95 % band, with updates every {periods}. Model: {result.tracking.model_name}."
    )


def updating(result: Characterization) -> str:
    advice, carrier_hz = result.advice, result.record.carrier_hz
    if advice is None or carrier_hz is None:
        return "A forecast of beams and nulls needs the carrier frequency; give it with --carrier."
    beam = _how_often(advice.beam_period_s, f"a beam within {BEAM_LOSS_DB:g} dB of ideal", result)
    null = _how_often(advice.null_period_s, f"a null {NULL_DEPTH_DB:g} dB deep", result)
    carrier = with_prefix(carrier_hz, "Hz")
    return f"With {advice.transmitters} such transmitters at {carrier}, {beam}; {null}."


def _how_often(period_s: float | None, goal: str, result: Characterization) -> str:
    if period_s is None:
        every_point = with_prefix(result.record.period_s, "s", 3)
        return f"{goal} is out of reach even with an update every {every_point}"
    horizons = result.tracking.model.horizons if result.tracking.model else ()
    checked_s = max((horizon.horizon_s for horizon in horizons), default=result.record.period_s)
    if period_s > _FAR_BEYOND * checked_s:
        longest = with_prefix(checked_s, "s", 3)
        return f"{goal} holds for well over {longest}, the longest that this record can check"
    caveat = " (longer than this record can check)" * (period_s > checked_s)
    return f"{goal} needs an update every {with_prefix(period_s, 's', 2)}{caveat}"


def tracking_table(
    rows: Sequence[TrackingRow], carrier_hz: float | None
) -> tuple[list[str], list[list[str]]]:
    def angle(rms_s: float) -> str:
        return f"{360 * carrier_hz * rms_s:#.3g}°" if carrier_hz else with_prefix(rms_s, "s", 3)

    headings = ["Update period", "Stated RMS", "Measured RMS", "In 95 % band", "Updates"]
    return headings, [
        [
            with_prefix(row.update_period_s, "s"),
            angle(row.model_rms_s).replace(".°", "°"),
            angle(row.measured_rms_s).replace(".°", "°"),
            f"{100 * row.coverage95:.1f} %",
            str(row.updates),
        ]
        for row in rows
    ]


def _joined(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _span(ordered: list[str]) -> str:
    return ordered[0] if ordered[0] == ordered[-1] else f"{ordered[0]} to {ordered[-1]}"
