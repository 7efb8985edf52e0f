"""KiwiSDR's GPS tags, which give the true sample rate and show lost chunks."""

import struct

import numpy as np

from drivers.captures.layout import Layout

_TAG = struct.Struct("<BxII")  # age of the fix, second of the GPS week, nanoseconds
_NO_FIX = 255
_STALE_CHUNKS = 2
_WEEK_S = 604_800
_LARGEST_RATE_ERROR = 0.01


def lay_out_kiwi(layout: Layout, data: list[tuple[int, int]], tags: list[bytes]) -> None:
    """Add the data chunks, each an offset and a size, where their tags place them."""
    layout.format_name = "KiwiSDR WAV"
    frames = np.array([size // layout.encoding.frame_bytes for _, size in data])
    time_s = np.array([_tag_time_s(tag) for tag in tags])
    time_s[:_STALE_CHUNKS] = np.nan
    if len(data) > _STALE_CHUNKS:
        layout.unreliable_samples = int(frames[:_STALE_CHUNKS].sum())
        layout.notes.append(
            f"The first {layout.unreliable_samples} samples are stale, and not used."
        )
    step_s = (np.diff(time_s) + _WEEK_S / 2) % _WEEK_S - _WEEK_S / 2
    late = np.zeros(len(step_s))
    nominal = step_s * (layout.rate_hz or np.nan)
    steady = np.abs(nominal - frames[:-1]) < _LARGEST_RATE_ERROR * frames[:-1]
    if steady.any():
        header_rate_hz = layout.rate_hz
        layout.rate_hz = float(frames[:-1][steady].sum() / step_s[steady].sum())
        layout.notes.append(
            f"The rate comes from the GPS tags; the header says {header_rate_hz:g}."
        )
        late = np.nan_to_num(step_s * layout.rate_hz - frames[:-1])
    else:
        no_fix = "The KiwiSDR had no GPS fix, so the rate is only the header's nominal one."
        layout.warn("timing", no_fix)

    for (offset, size), chunk_frames, late_after in zip(data, frames, [*late, 0.0], strict=True):
        layout.add(offset, size)
        lost_chunks = round(late_after / max(chunk_frames, 1))
        if lost_chunks > 0 and abs(late_after - lost_chunks * chunk_frames) < 1:
            layout.index += int(lost_chunks * chunk_frames)
        elif lost_chunks:  # smaller steps are corrections by the GPS receiver
            layout.restart("The GPS tags jump")


def _tag_time_s(tag: bytes) -> float:
    if len(tag) != _TAG.size:
        return np.nan
    age, second, nanosecond = _TAG.unpack(tag)
    return np.nan if age == _NO_FIX or second == nanosecond == 0 else second + 1e-9 * nanosecond
