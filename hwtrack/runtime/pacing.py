"""Making a replay or a simulation keep to real time."""

import time

STEP_S = 0.02  # on the wall, between the pieces of a paced replay

# After a stall longer than this, time carries on from there instead of racing to catch up.
_LONGEST_CATCH_UP_S = 0.5


class Pacer:
    """`speed` is seconds of the run for each second on the wall."""

    def __init__(self, speed: float = 1.0) -> None:
        self._speed = speed
        self._origin_s: float | None = None

    def wait_until(self, time_s: float) -> None:
        """Sleep until `time_s` of the run is due. The first call sets the clock."""
        origin_s = time.monotonic() - time_s / self._speed
        if self._origin_s is None or origin_s - self._origin_s > _LONGEST_CATCH_UP_S:
            self._origin_s = origin_s
        time.sleep(max(0.0, self._origin_s - origin_s))
