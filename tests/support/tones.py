"""Tones made with plain numpy, apart from the project's simulator."""

import numpy as np

from drivers.streams import Block, SampleSource, StreamInfo
from hwtrack.extraction.records.from_samples import make_extractor, record_from_samples


def tone(frequency_hz, rate_hz, duration_s, cn0_dbhz=None, *, amplitude=0.5, phase=None, seed=0):
    """Complex samples. `phase` gives extra radians for an array of times."""
    time_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    extra_rad = phase(time_s) if phase else 0
    samples = amplitude * np.exp(1j * (2 * np.pi * frequency_hz * time_s + extra_rad))
    if cn0_dbhz is not None:
        samples += noise(len(time_s), amplitude**2 / 10 ** (cn0_dbhz / 10) * rate_hz, seed)
    return samples.astype(np.complex64)


def noise(count, power, seed=0):
    pairs = np.random.default_rng(seed).normal(0, np.sqrt(power / 2), (count, 2))
    return pairs.view(np.complex128)[:, 0]


class ListSource(SampleSource):
    """Yields the given blocks; an exception among them is raised in its turn."""

    def __init__(self, blocks, rate_hz, **info):
        first = blocks[0].channels
        real = first[0].dtype.kind == "f"
        super().__init__(StreamInfo(rate_hz, channels=len(first), real=real, **info))
        self._blocks = blocks

    def blocks(self):
        for block in self._blocks:
            if isinstance(block, BaseException):
                raise block
            yield block


def in_blocks(samples, size=50_000, index=0, segment=0):
    whole = Block(index, samples if isinstance(samples, tuple) else (samples,), segment)
    return [whole.part(start, start + size) for start in range(0, len(whole), size)]


def extracted(samples, rate_hz, *, channel=None, tone_hz=None, period_s=None, **info):
    """The phase record of an array, a tuple of channels, or a list of blocks."""
    blocks = samples if isinstance(samples, list) else in_blocks(samples)
    source = ListSource(blocks, rate_hz, **info)
    return record_from_samples(source, make_extractor(source.info, channel, tone_hz, period_s))


def phase_error_rad(record, frequency_hz, phase=None):
    """The record's phase less that of `tone`, with no constant removed but whole cycles."""
    time_s = record.time_s
    truth = 2 * np.pi * (frequency_hz - record.tone_offset_hz) * time_s
    error = record.phase - truth - (phase(time_s) if phase else 0)
    return error - 2 * np.pi * np.rint(np.nanmedian(error) / (2 * np.pi))
