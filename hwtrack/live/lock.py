"""Lock, its loss, and reacquisition."""

import math

import numpy as np

from calibration.arrays import Flags
from hwtrack.live.grid import PointGrid
from hwtrack.live.strided import TrackedPoints
from hwtrack.runtime.messaging.link_status import LockChange

_HOLDOVER_S, _HOLDOVER_POINTS = 0.5, 4
# Lock returns only after this many sound points, so that a marginal signal does not flutter.
_PROOF_POINTS = 4


class LockWatch:
    """Locked: points keep coming, and the tracker is sure of their whole cycles."""

    def __init__(self, grid: PointGrid) -> None:
        self._grid = grid
        self._holdover = max(_HOLDOVER_POINTS, round(_HOLDOVER_S / grid.period_s))
        self._last_present = self._sound_points = 0
        self.locked = self.ever_locked = False
        self.losses = self.locked_points = 0

    def judge(self, followed: TrackedPoints) -> tuple[Flags, list[LockChange]]:
        """Whether each point was in lock, and the changes."""
        index, present = followed.index, ~np.isnan(followed.error)
        latest = np.maximum.accumulate(np.append(self._last_present, np.where(present, index, 0)))
        silent = index - latest[:-1] > self._holdover
        faulty = silent | ~followed.locked | (followed.band95 >= self._grid.widest_band)
        seen = np.cumsum(present)
        sound = seen - np.maximum.accumulate(np.where(faulty, seen, -self._sound_points))
        locked = sound >= _PROOF_POINTS
        self._last_present, self._sound_points = int(latest[-1]), int(sound[-1])
        self.locked_points += int(np.count_nonzero(locked & present))

        changes = []
        for k in np.flatnonzero(locked != np.append(self.locked, locked[:-1])):
            at = min(index[k], latest[k] + self._holdover)
            if silent[k] or not present[k]:
                cause = "no signal"
            elif math.isinf(followed.band95[k]):
                cause = "the phase broke"
            else:
                cause = "errors near half a turn"
            changes.append(self._flip(float(self._grid.time_s(at)), cause))
        return locked, changes

    def stall(self, time_s: float) -> list[LockChange]:
        """The source has gone silent."""
        self._sound_points = 0
        return [self._flip(time_s, "no samples")] if self.locked else []

    def _flip(self, time_s: float, cause: str) -> LockChange:
        self.locked = not self.locked
        if not self.locked:
            self.losses += 1
            return LockChange(time_s=time_s, state="lost", cause=cause)
        again, self.ever_locked = self.ever_locked, True
        return LockChange(time_s=time_s, state="reacquired" if again else "locked")
