"""Whole networks, and many trials of them, in one process."""

from collections.abc import Callable, Iterator

from calibration.arrays import Floats
from hwtrack.consensus.node import FUSIONS, Algorithm, measured
from hwtrack.consensus.oscillators import Conditions, Oscillators


def iterate(
    algorithm: Algorithm,
    conditions: Conditions,
    draw: Callable[[], Floats],
    weights_in: Callable[[int], Floats],
) -> Iterator[tuple[Floats, Floats]]:
    """The true frequencies and phases just before each update, without end.

    `draw()` gives normal numbers of shape (DRAWS, ..., nodes), and `weights_in(exchange)` the
    weights (..., nodes, nodes) of each exchange of messages, counted from 0.
    """
    oscillators, belief, exchange = Oscillators(conditions, draw()), None, 0
    noises = conditions.process_noise, conditions.measurement_noise
    while True:
        belief = measured(belief, *oscillators.run_interval(draw()), *noises)
        yield oscillators.frequency_hz, oscillators.phase_rad
        for fuse in FUSIONS[algorithm]:
            belief = fuse(belief, belief, weights_in(exchange))
            exchange += 1
        oscillators.retune(belief)
