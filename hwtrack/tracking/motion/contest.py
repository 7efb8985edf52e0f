"""Whether a filter predicts better with its accelerometer than its rival does without."""

import math

import numpy as np

from calibration.arrays import Floats

HARMFUL_SHARE = 0.5  # a sensor that is left out for more is reported

_ROUND_S = 0.25  # a round is the points of this time, or one point
_MEMORY_ROUNDS = 8
# The aided filter is dropped at this ratio of mean square errors, and taken back at that one.
_DROPPED_ABOVE, _RESTORED_BELOW = 1.25, 0.7
_BEYOND_CHANCE = 4.0  # times the stated variance; less proves nothing in the first few rounds
_HOPELESS_ROUNDS = 24
_LEAST_ROUNDS = 24  # before which a filter that is still learning would count as useless


class Contest:
    """The choice rests on past errors alone, and not on how points were grouped in calls."""

    def __init__(self) -> None:
        self.is_aided = True
        self._squares_rad2 = np.zeros(3)
        self._points = self._rounds = self._unaided_rounds = self._lost_in_a_row = 0

    @property
    def unaided_share(self) -> float:
        return self._unaided_rounds / self._rounds if self._rounds >= _LEAST_ROUNDS else 0.0

    def points_to_review(self, interval_s: float) -> int:
        """How many more points complete this round."""
        return max(_round_points(interval_s) - self._points, 1)

    def review(self, squares_rad2: Floats, points: int, interval_s: float) -> bool:
        """Take `points` more points. True if the aided filter should start afresh.

        The rows are its squared errors, its rival's, and the variances that it stated.
        """
        self._squares_rad2 += np.nansum(squares_rad2, axis=1)
        self._points += points
        if self._points < _round_points(interval_s):
            return False
        aided, unaided, stated = self._squares_rad2.tolist()
        self._points, self._rounds = 0, self._rounds + 1
        self._squares_rad2 *= 1 - 1 / _MEMORY_ROUNDS
        self._unaided_rounds += not self.is_aided
        if self._rounds > _MEMORY_ROUNDS or aided > _BEYOND_CHANCE * stated or not self.is_aided:
            allowed = _DROPPED_ABOVE if self.is_aided else _RESTORED_BELOW
            self.is_aided = aided <= allowed * unaided
        self._lost_in_a_row = 0 if aided <= unaided else self._lost_in_a_row + 1
        if self._lost_in_a_row < _HOPELESS_ROUNDS or self.is_aided:
            return False
        self._lost_in_a_row, self._squares_rad2[0] = 0, 2 * self._squares_rad2[1]
        return True


def _round_points(interval_s: float) -> int:
    return math.ceil(_ROUND_S / interval_s - 1e-6)
