"""The one screening of a record, which every command uses."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from calibration.estimates import LevelChange
from calibration.record import PhaseRecord
from drivers.findings import Finding
from hwtrack.results import Result
from hwtrack.tracking.events import Event, EventKind
from hwtrack.tracking.screening import wording
from hwtrack.tracking.screening.faint import remove_faint_bends, remove_faint_steps
from hwtrack.tracking.screening.gain import level_steps, remove_gain_steps
from hwtrack.tracking.screening.glitches import GlitchRemover
from hwtrack.tracking.screening.losses import mark_losses
from hwtrack.tracking.screening.noise_change import noise_change
from hwtrack.tracking.screening.steps import Step, add
from hwtrack.tracking.screening.wraps import mark_wraps

_FEWEST_POINTS = 24


@dataclass(frozen=True, eq=False)
class Screening(Result):
    """`record` is `measured` less its `events`: outliers are NaN, and steps are subtracted."""

    measured: PhaseRecord
    record: PhaseRecord
    events: tuple[Event, ...] = ()
    _steps: tuple[Step, ...] = ()
    _noise_change: LevelChange | None = None

    @property
    def link(self) -> PhaseRecord:
        """What a null would feel: the oscillators' steps stay, and the measurement's faults go."""
        real = [
            step if step.kind in ("phase step", None) else replace(step, size=0.0)
            for step in self._steps
            if step.retunes or step.kind == "phase step"
        ]
        return _with_steps(self.record, real, 1.0)

    @cached_property
    def without_losses(self) -> PhaseRecord:
        """The measured record less the steps of lost samples, which are no part of its offset."""
        lost = [replace(step, slope=0.0) for step in self._steps if step.kind == "lost samples"]
        return _with_steps(self.measured, lost, -1.0)

    @property
    def warnings(self) -> tuple[Finding, ...]:
        """The findings, for a result that is fitted to `record`."""
        return self.warnings_for("Left out of the fit", "The report lists each with its time.")

    def warnings_for(self, heading: str, consequence: str) -> tuple[Finding, ...]:
        """The findings. `heading` stands before the count of events, and `consequence` after."""
        about_events = wording.event_findings(self.events, self._steps, heading, consequence)
        change = self._noise_change
        about_noise = [wording.level_finding(change, self.record.start_s)] if change else []
        return (*about_events, *about_noise)


def screen(record: PhaseRecord) -> Screening:
    """Find a record's outliers, slips, wraps and steps, tell their causes, and take them out.

    It looks at both sides of an event, so it is for fitting; a tracker must use its own gate.

    Args:
        record: The record as measured, which is not changed. With its `amplitude` and
            `sample_rate_hz`, steps of gain and lost samples are recognised too.
    """
    if np.count_nonzero(np.isfinite(record.phase)) < _FEWEST_POINTS:
        return Screening(record, record)
    origins = np.zeros(len(record), bool)
    origins[record.breaks] = True
    levels = level_steps(record, origins)
    phase = np.where(np.isfinite(record.phase), record.phase, np.nan)
    remover = GlitchRemover(phase, origins, _turn(record))
    remover.remove_sharp()
    remove_gain_steps(remover, levels)
    remover.remove_gradual()
    remover.in_pieces(partial(_remove_faint, of_means=record.filter.averaging_s > 0))
    steps = remover.steps
    mark_wraps(record, phase, steps)
    mark_losses(record, remover)
    events = [_event(record, "outlier", each.start, each.size) for each in remover.outliers]
    events += [_event(record, step.kind, step.start, step.size) for step in steps if step.kind]
    events += [_event(record, "frequency step", s.start, s.slope) for s in steps if s.retunes]
    events.sort(key=lambda event: event.time_s)
    cleaned = replace(record, phase=phase) if events else record
    return Screening(record, cleaned, tuple(events), tuple(steps), noise_change(cleaned))


def _remove_faint(remover: GlitchRemover, of_means: bool) -> None:
    remove_faint_steps(remover, of_means)
    remove_faint_bends(remover)


def _with_steps(record: PhaseRecord, steps: list[Step], sign: float) -> PhaseRecord:
    if not steps:
        return record
    phase = record.phase.astype(float)
    add(phase, steps, sign)
    return replace(record, phase=phase)


def _turn(record: PhaseRecord) -> float | None:
    if record.unit == "rad":
        return math.tau
    return 1 / record.carrier_hz if record.carrier_hz else None


def _event(record: PhaseRecord, kind: EventKind, index: int, size: float) -> Event:
    time_s = record.start_s + record.period_s * int(index)
    if kind != "frequency step":
        return Event(kind, time_s, float(size), record.unit)
    if record.unit == "rad":
        return Event(kind, time_s, float(size) / (math.tau * record.period_s), "Hz")
    return Event(kind, time_s, float(size) / record.period_s, "s/s")
