"""Finding the shortest lead that this computer holds."""

from collections import deque

LONGEST_LEAD_S = 1.25
_FIRST_LEAD_S = 0.06  # joining takes long turns
_FIRST_HALF_LIFE_S = 0.5
_WAY_TO_RADIO_S = 0.004
_REMEMBERED_S = 10.0
_BACK_OFF, _BACK_OFF_HALF_LIFE_S = 1.5, 60.0
_ONE_STALL_S = 0.5  # underflows are reported late, and by each radio


class LeadFinder:
    """The lead covers the longest recent pause between two turns, and the way to the radio.

    That way cannot be seen from here, so an underflow sets a floor, which sinks only slowly.
    """

    def __init__(self) -> None:
        self.lead_s = _FIRST_LEAD_S
        self._first_floor_s, self._floor_s = _FIRST_LEAD_S, 0.0
        self._pauses_s: deque[tuple[float, float]] = deque()  # when, and how long; descending
        self._turn_s: float | None = None
        self._underflows = 0
        self._backed_off_s = -_ONE_STALL_S

    def turn(self, now_s: float, underflows: int, is_steering: bool) -> float:
        """The lead for samples that are written now. `underflows` counts all so far."""
        pause_s, self._turn_s = now_s - (now_s if self._turn_s is None else self._turn_s), now_s
        self._floor_s *= 0.5 ** (pause_s / _BACK_OFF_HALF_LIFE_S)
        if underflows > self._underflows and now_s >= self._backed_off_s + _ONE_STALL_S:
            self._backed_off_s = now_s
            if is_steering:
                self._floor_s = _BACK_OFF * self.lead_s
            else:
                self._first_floor_s = _BACK_OFF * self.lead_s
        self._underflows = underflows
        pauses = self._pauses_s
        if is_steering:
            self._first_floor_s *= 0.5 ** (pause_s / _FIRST_HALF_LIFE_S)
            while pauses and pauses[-1][1] <= pause_s:
                pauses.pop()
            pauses.append((now_s, pause_s))
        while pauses and pauses[0][0] < now_s - _REMEMBERED_S:
            pauses.popleft()
        needed_s = (pauses[0][1] if pauses else _FIRST_LEAD_S) + _WAY_TO_RADIO_S
        self.lead_s = min(max(needed_s, self._floor_s, self._first_floor_s), LONGEST_LEAD_S)
        return self.lead_s
