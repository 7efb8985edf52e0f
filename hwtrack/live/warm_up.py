"""Loading the compiled loops before a live source starts, since its samples cannot wait."""

from collections.abc import Iterator

import numpy as np

from calibration.clock import ClockModel
from drivers.streams import Block, SampleSource, StreamInfo
from hwtrack.live.feeds import SampleFeed
from hwtrack.live.run import TrackRun, TrackSettings
from hwtrack.sources.options import SourceOptions
from hwtrack.tracking.motion.model import MotionModel
from hwtrack.tracking.motion.tracker import AidedTracker

_RATE_HZ, _SAMPLES = 1e5, 1 << 15


class _Tone(SampleSource):
    def blocks(self) -> Iterator[Block]:
        noise_rad = np.random.default_rng(0).normal(0, 0.01, _SAMPLES)
        yield Block(0, (np.exp(1j * (0.5 * np.arange(_SAMPLES) + noise_rad)).astype(np.complex64),))


def warm_up(motion: MotionModel | None = None) -> None:
    if motion:
        AidedTracker(ClockModel(0, 0), motion, r_rad2=1.0, carrier_hz=1e6).update(0.0, 0.0)
    feed = SampleFeed(_Tone(StreamInfo(_RATE_HZ, 1e6)), SourceOptions())
    TrackRun(feed, "", TrackSettings(), send=lambda messages: None).run()
