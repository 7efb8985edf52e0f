"""The points that a streaming tracker takes, and what it says about them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Flags, Floats, as_series
from calibration.showing import Shown
from hwtrack.tracking.events import Event


@dataclass(frozen=True)
class Prediction:
    """The true phase, unwrapped, with its variance and the half-width of its 95 % band."""

    phase_rad: float
    variance_rad2: float
    band95_rad: float
    frequency_hz: float


@dataclass(frozen=True)
class Update:
    """What was stated for a point beforehand, and how it turned out.

    `error_rad` is the measured phase minus the predicted, or NaN for a missing point.
    `band95_rad` and `error_variance_rad2` describe it, so they include the point's own noise,
    which `variance_rad2` leaves out. `events` are those that this point settled, so they began
    a little earlier. `unadapted_variance_rad2` is the error's variance by the model alone, and a
    `stray` point is one that the gate took for part of a glitch.
    """

    predicted_rad: float
    variance_rad2: float
    band95_rad: float
    error_rad: float
    error_variance_rad2: float
    locked: bool
    events: tuple[Event, ...]
    unadapted_variance_rad2: float
    stray: bool


@dataclass(frozen=True, eq=False)
class Updates(Shown):
    """`Update`, with one entry for each point."""

    predicted_rad: Floats
    variance_rad2: Floats
    band95_rad: Floats
    error_rad: Floats
    error_variance_rad2: Floats
    locked: Flags
    events: tuple[Event, ...]
    unadapted_variance_rad2: Floats
    stray: Flags

    def last(self) -> Update:
        numbers = {
            name: column[-1].item() for name, column in vars(self).items() if name != "events"
        }
        return Update(**numbers, events=self.events)


def checked_points(
    time_s: ArrayLike, phase_rad: ArrayLike, after_s: float
) -> tuple[Floats, Floats]:
    """Times that rise from `after_s`, and their phases, with NaN for any that is not finite."""
    times_s, phases_rad = as_series("time_s", time_s), as_series("phase_rad", phase_rad)
    if len(times_s) != len(phases_rad):
        raise ValueError(f"There are {len(times_s)} times for {len(phases_rad)} phases.")
    if not (np.isfinite(times_s).all() and (times_s > np.append(after_s, times_s)[:-1]).all()):
        raise ValueError("Each time_s must be finite, and later than the one before.")
    return times_s, np.where(np.isfinite(phases_rad), phases_rad, np.nan)


def even_runs(time_s: Floats) -> list[tuple[slice, float]]:
    """The intervals between times, in runs that are equal but for rounding, with their value."""
    if len(time_s) < 2:
        return []
    rounding_s = 4 * np.spacing(max(abs(time_s[0]), abs(time_s[-1])))
    changes = np.flatnonzero(np.abs(np.diff(time_s, 2)) > rounding_s) + 1
    starts, stops = [0, *changes.tolist()], [*changes.tolist(), len(time_s) - 1]
    # Twelve digits make most equal intervals identical, so that their matrices are found again.
    return [
        (slice(start, stop), float(f"{(time_s[stop] - time_s[start]) / (stop - start):.12g}"))
        for start, stop in zip(starts, stops, strict=True)
    ]
