"""Finding the shortest lead that this computer holds.

Samples wait in each radio's worker, which passes them on at the last moment. So only the worker's
lateness sets the lead; the nodes' own pauses, which are longer, are bridged by a reserve.
"""

import math

from drivers.usrp.settings import RELEASED_AT_ONCE_S

LONGEST_LEAD_S = 1.25
# From the choice of an instant for new weights until every worker has their samples.
WRITING_S = RELEASED_AT_ONCE_S + 0.0025
_FIRST_LEAD_S = 0.06  # joining takes all of the computer
_FIRST_HALF_LIFE_S = 0.5
_WAY_TO_RADIO_S = 0.0025
_REMEMBERED_S = 10.0
# A long lead spoils a null all the time, and an underflow only briefly. So the longer a lateness,
# the sooner it must come again to be allowed for.
_USUAL_LATENESS_S, _LEAST_REMEMBERED_S = 0.005, 1.0
_BACK_OFF, _BACK_OFF_HALF_LIFE_S = 1.5, 60.0
_ONE_STALL_S = 0.5  # underflows are reported late, and by each radio
_LEAST_RESERVE_S, _LONGEST_RESERVE_S = 0.03, 0.2  # all of it is rewritten at each update


class _RecentLongest:
    def __init__(self) -> None:
        self._spans_s: list[tuple[float, float]] = []  # how long, and remembered until when

    def after(self, now_s: float, span_s: float, remembered_s: float = _REMEMBERED_S) -> float:
        """The longest of this span and of those that are still remembered."""
        until_s = now_s + remembered_s
        self._spans_s = [
            (old_s, its_s)
            for old_s, its_s in self._spans_s
            if its_s > now_s and (old_s > span_s or its_s > until_s)
        ]
        self._spans_s.append((span_s, until_s))
        return max(self._spans_s)[0]


class LeadFinder:
    """The lead covers the workers' greatest recent lateness, and the way to the radio.

    That way cannot be seen from here, so any other underflow sets a floor, which sinks only slowly.
    """

    def __init__(self) -> None:
        self.lead_s, self.reserve_s = _FIRST_LEAD_S, _LONGEST_RESERVE_S
        self._first_floor_s, self._floor_s = _FIRST_LEAD_S, 0.0
        self._lateness, self._pauses = _RecentLongest(), _RecentLongest()
        self._turn_s: float | None = None
        self._underflows = 0
        self._backed_off_s = -_ONE_STALL_S

    def turn(self, now_s: float, underflows: int, lateness_s: float, is_steering: bool) -> None:
        """Set the lead and reserve for samples that are written now. `underflows` is a total."""
        pause_s, self._turn_s = now_s - (now_s if self._turn_s is None else self._turn_s), now_s
        self._floor_s *= 0.5 ** (pause_s / _BACK_OFF_HALF_LIFE_S)
        ran_dry = (
            lateness_s + WRITING_S > self.lead_s or _LONGEST_RESERVE_S > pause_s > self.reserve_s
        )
        if ran_dry and is_steering:  # the cause is known, and is allowed for below
            self._backed_off_s = now_s
        if underflows > self._underflows and now_s >= self._backed_off_s + _ONE_STALL_S:
            self._backed_off_s = now_s
            if is_steering:
                self._floor_s = _BACK_OFF * self.lead_s
            else:
                self._first_floor_s = _BACK_OFF * self.lead_s
        self._underflows = underflows
        if is_steering:
            self._first_floor_s *= 0.5 ** (pause_s / _FIRST_HALF_LIFE_S)
        remembered_s = max(
            _REMEMBERED_S / max(lateness_s / _USUAL_LATENESS_S, 1), _LEAST_REMEMBERED_S
        )
        late_s = self._lateness.after(now_s, lateness_s * is_steering, remembered_s)
        needed_s = max(late_s + _WAY_TO_RADIO_S + WRITING_S, self._floor_s, self._first_floor_s)
        self.lead_s = min(needed_s, LONGEST_LEAD_S)
        reserve_s = max(self._pauses.after(now_s, pause_s * is_steering), _LEAST_RESERVE_S)
        self.reserve_s = min(reserve_s if is_steering else math.inf, _LONGEST_RESERVE_S)
