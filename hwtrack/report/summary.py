"""An inspection in words and round figures, for the terminal and the page alike."""

from calibration.estimates import Estimate
from drivers.times import duration_text
from drivers.units import with_prefix
from hwtrack.analysis.bench.splicing import finest
from hwtrack.analysis.bench.spots import SpotValue
from hwtrack.analysis.inspection import ALWAYS_LISTED_S, Inspection
from hwtrack.report.numbers import date_text, listed, minus
from hwtrack.report.tables import Table, level_text
from hwtrack.sources.describing import start_utc_s

CHECK_NAMES = {
    "frequency": "Frequency",
    "deviation": "Allan deviation",
    "phase_noise": "Phase noise",
    "spurs": "Spurs",
}
_OUTCOMES = {
    "pass": "meets every limit",
    "fail": "fails on {}",
    "incomplete": "fails no limit, but could not be fully judged on {}",
}


def verdict_sentence(inspection: Inspection) -> str:
    assert inspection.verdict
    names = [
        CHECK_NAMES[key] if key == "deviation" else CHECK_NAMES[key].lower()
        for key, check in inspection.checks.items()
        if check.verdict == inspection.verdict
    ]
    title = inspection.specification.title
    against = f"Against {title}, " if title else ""
    return f"{against}{inspection.name} {_OUTCOMES[inspection.verdict].format(listed(names))}."


def sentence(reason: str) -> str:
    return reason[:1].upper() + reason[1:]


def unit_facts(inspection: Inspection) -> list[tuple[str, str]]:
    record, note = inspection.result.record, inspection.specification.note
    length, start_s = duration_text(len(record) * record.period_s), start_utc_s(record)
    if start_s is None:
        date = f"Analysed {date_text()}; the source does not date its {length} of data"
    else:
        date = f"Measured from {date_text(start_s)}, for {length}"
    return [
        ("Unit", inspection.name),
        *([("Note", note)] if note else []),
        ("Date", date),
        ("Frequency", _frequency(inspection)),
        ("Flicker floor", floor_text(inspection.result.model.flicker_floor)),
    ]


def _frequency(inspection: Inspection) -> str:
    signal, error_ppm = inspection.signal, inspection.frequency_error_ppm
    measured = (
        f"{signal['frequency_hz']:,.4f} Hz".replace(",", " ") if "frequency_hz" in signal else ""
    )
    if error_ppm is None:
        return f"{measured or 'Unknown'}; its error needs --nominal"
    nominal = f" from {with_prefix(signal['reference_hz'], 'Hz', 10)}" if measured else ""
    return f"Error {ppm_text(error_ppm)} ppm{nominal}" + (f" ({measured})" if measured else "")


def ppm_text(error_ppm: float) -> str:
    return minus(f"{error_ppm:+.4g}" if abs(error_ppm) < 1e4 else f"{error_ppm:+.0f}")


def floor_text(floor: Estimate) -> str:
    if floor.is_upper_bound:
        return f"Not reached; below {floor.high:.1e}"
    return f"{floor.value:.2e} ({floor.low:.2e} to {floor.high:.2e})"


def round_deviation_table(inspection: Inspection) -> Table:
    cells = {spot.at: [f"{spot.value:.2e}", _bounds(spot)] for spot in inspection.round_deviations}
    period_s = finest(inspection.result.record).period_s
    for tau_s in ALWAYS_LISTED_S:
        cells.setdefault(
            tau_s, ["–", "under one period" if tau_s < period_s else "record too short"]
        )
    rows = [[with_prefix(tau_s, "s"), *cells[tau_s]] for tau_s in sorted(cells)]
    return ["τ", "Allan deviation", "68 % bounds"], rows


def _bounds(spot: SpotValue) -> str:
    if not 0 < spot.low <= spot.value <= spot.high:
        return ""
    above, below = (100 * abs(end / spot.value - 1) for end in (spot.high, spot.low))
    return f"±{above:.2g} %" if above < 5 else f"+{above:.0f}/−{below:.0f} %"


def decade_table(inspection: Inspection) -> Table:
    spots = inspection.decade_levels
    rows = [[with_prefix(spot.at, "Hz"), level_text(spot), _level_bounds(spot)] for spot in spots]
    return ["Offset", "L(f) (dBc/Hz)", "68 % bounds"], rows


def _level_bounds(spot: SpotValue) -> str:
    if spot.upper_bound:
        return ""
    above, below = spot.high - spot.value, spot.value - spot.low
    return f"±{max(above, 0.01):.1g} dB" if above < 0.5 else f"+{above:.1f}/−{below:.1f} dB"
