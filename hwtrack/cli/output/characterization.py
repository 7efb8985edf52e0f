"""What `characterize` and `demo` print."""

from typing import TYPE_CHECKING

from drivers.units import with_prefix
from hwtrack.analysis.inspection import Inspection
from hwtrack.cli.output.terminal import (
    print_facts,
    print_json,
    print_table,
    say,
    tell,
    warn,
)
from hwtrack.report import summary, verdict
from hwtrack.report.facts import record_facts
from hwtrack.report.tables import level_text

if TYPE_CHECKING:
    from hwtrack.jobs.batch import Batch


def print_summary(
    unit: Inspection,
    files: dict[str, str],
    per_oscillator: bool = False,
    table: bool = False,
) -> None:
    """With `table`, also the tracking check's rows."""
    result = unit.result
    _print_verdict(unit)
    print_facts([*record_facts(result.described), *_spot_facts(unit)])
    say("\nNoise of the link (both oscillators together), with 68 % intervals")
    first, *rest = verdict.parameters(result, per_oscillator)
    print_table(first, rest, text=3)
    say()
    print_facts(
        [
            ("3 terms", verdict.three_terms(result)),
            ("Trust", verdict.trust(result)),
            ("Updating", verdict.updating(result)),
            ("Tracker", verdict.tracker(result)),
        ]
    )
    if table and result.tracking.rows:
        print_table(*verdict.tracking_table(result.tracking.rows, result.record.carrier_hz))
    say()
    warn(unit.warnings)
    print_facts([("Profile", files["profile"]), ("Report", files["report"])])


def _print_verdict(unit: Inspection) -> None:
    if unit.verdict:
        say(f"{unit.verdict.upper()}: {summary.verdict_sentence(unit)}")
        for key, check in unit.checks.items():
            say(f"  {summary.CHECK_NAMES[key]}: {check.summary}")
        say()


def _spot_facts(unit: Inspection) -> list[tuple[str, str]]:
    deviations = [
        f"{spot.value:.2e} at {with_prefix(spot.at, 's')}" for spot in unit.round_deviations
    ]
    levels = [f"{level_text(spot)} at {with_prefix(spot.at, 'Hz')}" for spot in unit.decade_levels]
    facts = [("ADEV", ", ".join(deviations)), ("dBc/Hz", ", ".join(levels))]
    return [(label, text) for label, text in facts if text]


def print_batch(batch: "Batch", json: bool) -> int:
    """Returns the exit status."""
    from hwtrack.report.batch_page import fit_ranges, tally, verdict_table

    if json:
        print_json(batch.to_json())
    elif batch.files:
        outcome, counts = tally(batch.units, batch.job.specification)
        if outcome:
            say(f"{outcome.upper()}: {counts}")
        headings, rows = verdict_table(batch.units)
        print_table(headings, rows, text=len(headings))
        say()
        print_table(*fit_ranges(batch.units, batch.job.per_oscillator), text=1)
        warn(batch.doubts)
        print_facts([("Table", batch.files["table"]), ("Report", batch.files["report"])])
    for problem in batch.problems:
        tell(f"Error: {problem}")
    if batch.failures:
        return 2 if all(failure.bad_input for failure in batch.failures) else 1
    return int(batch.verdict not in (None, "pass"))
