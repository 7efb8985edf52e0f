"""What the compiled loops are given, remember and return."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from calibration.arrays import Flags, Floats, Indices

# What became of each point. `gate` has the table of those from HELD on.
USED, MISSING, STARTING, HELD, REPHASED, AFTER_OUTLIER, AFTER_PHASE_STEP, RETUNED = range(8)

# The slots of `memory`, which lasts from one call to the next. The gate's come first.
POWER, BIAS = 0, 1  # running means of the squared and signed error, over what the model expects
DOUBTS = 2  # points since a jump that is not yet explained
OFFSET, SLOPE = 3, 4  # that jump's sum so far, and its last increment
CROSS, SQUARE = 5, 6  # sums that regress errors in doubt on the plain filter's lead
TRUST = 7  # how far to believe the jump in doubt, from 0 to 1
GATE_SLOTS = 8
COUNT = 8  # points since the filter started
SINCE_S = 9  # time since the last point
FIRST_GAP_S = 10  # time between the first two points
MISFIT = 11  # running mean of the squared error, in rad²
SLOTS = 12

# The rows of `vectors`, each as long as the state. The last two are scratch.
LEAD = 0  # in doubt, the state of a filter that believed every point, less this one's
USUAL_GAIN, GAIN, MOVED, EARLIER = 1, 2, 3, 4
VECTORS = 5

ANY_PHASE_RAD2 = math.pi**2 / 3  # the variance of a phase that could be anything
LOCKED_BELOW_RAD2, LOST_ABOVE_RAD2 = 1.5, 2.0
MISFIT_POINTS = 16


class Setup(NamedTuple):
    """One step of the model, in the unit of the points, and how to treat the points.

    Row i of the transition is zero outside the columns `spans[i]`. `start` is the diagonal of the
    covariance before any point. A point beyond `gate_sigmas` is stray; at infinity the filter is
    the plain one. Gains are reused once no variance changes by more than `tolerance` in a step.
    """

    transition: Floats
    spans: Indices
    noise_unit: Floats
    noise_diagonal: Floats
    row: Floats
    start: Floats
    identity: Floats
    r: float
    interval_s: float
    wrapped: bool
    gate_sigmas: float
    tolerance: float


class Outputs(NamedTuple):
    """One entry a point.

    `jump` is set only for a verdict from HELD on: the error that led to it. `history` is empty,
    or gets the state after each point: as its only row, or below U and D.
    """

    predicted: Floats
    variance: Floats
    jump: Floats
    verdict: NDArray[np.int8]
    locked: Flags
    history: Floats

    @classmethod
    def empty(cls, points: int, history: tuple[int, int, int] = (0, 1, 1)) -> "Outputs":
        numbers = np.empty(points), np.empty(points), np.empty(points)
        return cls(*numbers, np.empty(points, np.int8), np.empty(points, bool), np.empty(history))

    def put(self, part: slice, outputs: "Outputs") -> None:
        """Copy in the outputs of these points, less their history."""
        for name in self._fields[:-1]:
            getattr(self, name)[part] = getattr(outputs, name)

    @property
    def stray(self) -> Flags:
        return is_stray(self.verdict)


def fresh_memory(*shape: int) -> Floats:
    """Slots along the last axis, for a gate that has seen nothing."""
    memory = np.zeros(shape)
    memory[..., POWER] = 1.0
    return memory


def is_stray(verdict: NDArray[np.int8]) -> Flags:
    """The points that the gate took for part of a glitch."""
    return (verdict == HELD) | (verdict == REPHASED) | (verdict == RETUNED)
