"""The gate of `tracking.gate`, for every link of an array."""

import math

import numpy as np
from numpy.typing import NDArray

from calibration.arrays import Flags, Floats
from calibration.compiled import kernel
from hwtrack.tracking import gate, slots
from hwtrack.tracking.slots import BIAS, DOUBTS, POWER, TRUST


class LinkGates:
    """Arrays are (receivers, transmitters), after any axis for phase and frequency."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._memory = slots.fresh_memory(*shape, slots.GATE_SLOTS)
        self._taken_s, self._judged_s = np.zeros((2, *shape))
        # In doubt: the state of a filter that believed every observation, less the tracker's.
        self._lead, self._usual_gain = np.zeros((2, 2, *shape))
        self.verdict = np.zeros(shape, np.int8)
        # This also compiles the kernel, before any radio waits for it.
        self.judge(0.0, np.full(shape, np.nan), np.zeros((2, 2, 1, 1)), 1.0)

    def restart(self, links: Flags) -> None:
        self._memory[links] = slots.fresh_memory(slots.GATE_SLOTS)

    @property
    def has_doubts(self) -> bool:
        return bool(np.count_nonzero(self._memory[..., DOUBTS]))

    def leaning(self, ahead_s: float) -> Floats:
        """What to add to phase and frequency while a jump is unexplained."""
        lead = self._memory[..., TRUST] * (self._memory[..., DOUBTS] > 0) * self._lead
        lead[0] += ahead_s * lead[1]
        return lead

    def advance(self, interval_s: float) -> None:
        self._lead[0] += interval_s * self._lead[1]
        self.verdict[:] = slots.MISSING

    def judge(
        self, time_s: float, error_rad: Floats, blocks: Floats, r_rad2: float | Floats
    ) -> tuple[Floats | None, Floats]:
        """Set `verdict`. Returns any covariance to add, and the whole turns to take off.

        `blocks` is each link's covariance. A link that is missed, or still starting, has NaN.
        """
        total_rad2 = np.add(blocks[0, 0], r_rad2, out=np.empty(error_rad.shape))
        interval_s, since_s = time_s - self._judged_s, time_s - self._taken_s
        lead = self._lead[0] * (self._memory[..., DOUBTS] > 0)
        jumps = _judge_links(
            error_rad, total_rad2, lead, interval_s, since_s, self._memory, self.verdict
        )
        held = self.verdict == slots.HELD
        if np.count_nonzero(held):
            np.copyto(self._usual_gain, blocks[0, :2] / total_rad2, where=held)
            np.copyto(self._lead, self._usual_gain * error_rad, where=held)
        if not np.count_nonzero(jumps[:2]):
            return None, jumps[2]
        phase, frequency = jumps[:2]
        cross = frequency * interval_s
        return np.array([[phase + cross * interval_s, cross], [cross, frequency]]), jumps[2]

    def follow(self, time_s: float, seen: Flags, error_rad: Floats, correction: Floats) -> None:
        """Note what the tracker made of the links that were `seen`."""
        self._judged_s[seen] = time_s
        self._taken_s[seen & (self.verdict != slots.HELD)] = time_s
        rephased = self.verdict == slots.REPHASED
        if np.count_nonzero(rephased):
            change = self._usual_gain * (error_rad - self._lead[0]) - correction[:2]
            self._lead += rephased * change


@kernel
def _judge_links(
    error: Floats,
    total: Floats,
    lead: Floats,
    interval_s: Floats,
    since_s: Floats,
    memories: Floats,
    verdicts: NDArray[np.int8],
) -> Floats:
    """Rows of the variances of phase and frequency jumps, and of the turns slipped."""
    jumps = np.zeros((3, error.shape[0], error.shape[1]))
    for m in range(error.shape[0]):
        for n in range(error.shape[1]):
            memory, miss, variance = memories[m, n], error[m, n], total[m, n]
            if not (math.isfinite(miss) and interval_s[m, n] > 0):
                memory[TRUST] = 0.0
                continue
            verdict, jumps[2, m, n] = gate.judge(
                miss, variance, lead[m, n], gate.SIGMAS, True, memory
            )
            jumps[0, m, n], jumps[1, m, n] = gate.jump_variances(
                verdict, miss, variance, interval_s[m, n], since_s[m, n], memory
            )
            memory[POWER], memory[BIAS] = gate.averaged(miss, variance, memory[POWER], memory[BIAS])
            verdicts[m, n] = verdict
    return jumps
