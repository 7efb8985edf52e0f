"""Noticing that a record begins with a warm-up, and naming the --start that avoids it."""

import math

from calibration.record import PhaseRecord
from calibration.trend.fit import WarmUp, find_warm_up
from drivers.findings import Finding
from drivers.times import duration_text
from hwtrack.tracking.screening.screen import Screening

_SPOILS = "It counts as drift and as noise here"


def warm_up_findings(screening: Screening) -> list[Finding]:
    """For a result that includes the record's beginning."""
    try:
        found = find_warm_up(screening.record)
    except ValueError:  # too short to tell
        return []
    return [warm_up_finding(found, screening.record, _SPOILS)] if found else []


def warm_up_finding(warm_up: WarmUp, record: PhaseRecord, consequence: str) -> Finding:
    if record.unit == "s" or record.carrier_hz:
        size = f"{warm_up.size / (1 if record.unit == 's' else record.radians_per_second):+.2g}"
    else:
        size = f"{warm_up.size / math.tau:+.2g} Hz"
    lasts = duration_text(warm_up.duration_s)
    if not warm_up.settled:
        return Finding(
            "warm-up",
            f"The frequency settles for most or all of the record, as in a warm-up of about "
            f"{lasts}, so ageing cannot be told from it. {consequence}. Let the oscillator run "
            "first, or measure for longer.",
        )
    return Finding(
        "warm-up",
        f"The frequency starts {size} off, and warms up for {lasts}. {consequence}; "
        f"--start {start_after_s(warm_up, record):.10g} leaves it out.",
    )


def start_after_s(warm_up: WarmUp, record: PhaseRecord) -> float:
    """From the source's beginning, and rounded up."""
    was_cut = {"start_s", "start_utc_s"} & record.origin.settings.keys()
    step_s = 10.0 ** (math.floor(math.log10(warm_up.duration_s)) - 1)
    return step_s * math.ceil((warm_up.duration_s + (record.start_s if was_cut else 0)) / step_s)
