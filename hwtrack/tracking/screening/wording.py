"""What a screening found, in words."""

from collections import Counter
from collections.abc import Sequence

from drivers.findings import Finding
from drivers.units import counted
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
    if not events:
        return []
    return [Finding("steps", f"{heading}: {tally(events)}. {consequence}")]
