"""What a screening found, in words."""

from collections import Counter
from collections.abc import Sequence

from calibration.estimates import LevelChange
from drivers.findings import Finding
from drivers.units import counted, with_prefix
from hwtrack.tracking.events import Event
from hwtrack.tracking.screening.steps import Step


def tally(events: Sequence[Event]) -> str:
    """Such as "2 outliers, 1 phase step"."""
    kinds = Counter(event.kind for event in events)
    return ", ".join(
        f"{counted(number, 'step')} from lost samples"
        if kind == "lost samples"
        else counted(number, kind)
        for kind, number in kinds.items()
    )


def event_findings(
    events: Sequence[Event], steps: Sequence[Step], heading: str, consequence: str
) -> list[Finding]:
    """A step that lost samples explain only doubtfully gets both findings."""
    findings = []
    lost = [step for step in steps if step.kind == "lost samples"]
    doubtful = sum(step.is_doubtful for step in lost)
    if others := [event for event in events if event.kind != "lost samples"]:
        sentences = [f"{heading}: {tally(events)}.", consequence, *_causes(steps)]
        findings.append(Finding("steps", " ".join(sentences)))
    if lost:
        first_s = next(event.time_s for event in events if event.kind == "lost samples")
        sentences = [_about_losses(lost, first_s)]
        if not others:
            sentences.insert(0, f"{heading}: {tally(events)}. {consequence}")
        findings.append(Finding("lost-samples", " ".join(sentences)))
    if doubtful:
        message = (
            f"For {counted(doubtful, 'step')}, the match with lost samples could be chance. If the "
            "recorder lost none, the phase really steps, and a null would feel it."
        )
        findings.append(Finding("steps", message))
    return findings


def level_finding(change: LevelChange, start_s: float) -> Finding:
    """`start_s` is the time of the record's first point."""
    start, stop = (with_prefix(start_s + at_s, "s", 3) for at_s in (change.start_s, change.stop_s))
    message = (
        f"The noise changes during the record: from {start} to {stop} its variance is "
        f"{float(f'{change.ratio:.2g}'):g} times that of the rest. Every figure is a mean of "
        "both, whatever its interval says. Analyse each part alone with --start and --stop."
    )
    return Finding("nonstationary", message)


def _causes(steps: Sequence[Step]) -> list[str]:
    sentences = []
    if gains := [step for step in steps if step.kind == "gain step"]:
        largest_db = max(abs(step.gain_db) for step in gains)
        turns = "with it" if any(step.size for step in gains) else "by too little to measure"
        sentences.append(
            f"The level steps by up to {largest_db:.2g} dB, and the phase {turns}. If that is the "
            "receiver's doing, turn off its automatic gain."
        )
    if any(step.kind == "wrap" for step in steps):
        sentences.append(
            "A wrap is a reading that reached the end of the counter's range, and began again."
        )
    return sentences


def _about_losses(lost: Sequence[Step], first_s: float) -> str:
    samples, times = Counter(step.lost_samples for step in lost).most_common(1)[0]
    if len(lost) == 1:
        which = f"The step at {first_s:.6g} s"
    else:
        which = f"{'Each' if times == len(lost) else 'The commonest'}, from {first_s:.6g} s on,"
    return (
        f"{which} is what the loss of {counted(samples, 'sample')} would make; other counts can "
        "give the same phase. Such steps are the recorder's, and count in no fit, offset or "
        "advice. Record at a lower rate, or with time stamps, as `hwtrack record` does."
    )
