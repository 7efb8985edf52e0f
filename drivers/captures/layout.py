"""The reader behind every capture whose samples lie in stretches of one file."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from drivers.captures.encoding import Encoding
from drivers.errors import InputError
from drivers.findings import Finding
from drivers.reading import limits
from drivers.reading.options import ReadOptions
from drivers.reading.stored import StoredFile
from drivers.streams import Block, SampleSource, StreamInfo
from drivers.units import counted, with_prefix

BLOCK_SAMPLES = 2**23

# A pause above both limits is left out, or a few samples could ask for an endless record.
_LONGEST_GAP_S = 60
_LONGEST_GAP_IN_RECORDINGS = 100
_PLAUSIBLE_UTC_S = (6e8, 4.1e9)  # 1989 to 2099


@dataclass(frozen=True, slots=True)
class Extent:
    """`frames` consecutive samples from byte `offset`, and their place in the stream."""

    offset: int
    frames: int
    index: int
    segment: int


@dataclass
class Layout:
    """What a file says of its samples. A reader fills it in from first sample to last.

    `index` and `segment` are those of the next sample to be added. The first
    `unreliable_samples` are given as NaN, so that they are counted but not measured.
    `epoch_utc_s` is the POSIX time of the first sample.
    """

    format_name: str
    encoding: Encoding
    rate_hz: float | None = None
    centre_hz: float | None = None
    clip_level: float | None = None
    only_channel: int | None = None
    unreliable_samples: int = 0
    epoch_utc_s: float | None = None
    settings: dict[str, str | float] = field(default_factory=dict)
    runs: list[Extent] = field(default_factory=list)
    index: int = 0
    segment: int = 0
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, offset: int, size_bytes: int) -> None:
        frames, spare_bytes = divmod(size_bytes, self.encoding.frame_bytes)
        if spare_bytes:
            spare = counted(spare_bytes, "byte")
            self.warn("damaged", f"An incomplete sample of {spare} was left out.")
        if frames:
            limits.require_within(len(self.runs) + 1, limits.PIECES, "pieces in a capture")
            self.runs.append(Extent(offset, frames, self.index, self.segment))
            self.index += frames

    def restart(self, reason: str) -> None:
        """Begin a segment whose phase is unrelated to the last one's."""
        self.segment += 1
        self.warn("restart", f"{reason}, so the phase starts afresh there.")

    def follow_stamp(self, late_samples: float, resolution_samples: float) -> None:
        """Place the next sample, whose time stamp is `late_samples` after an unbroken stream's."""
        lost = round(late_samples)
        if lost == 0:
            return
        if abs(late_samples) < resolution_samples:
            self.warn(
                "timing",
                "The time stamps are too coarse to show a loss of fewer than "
                f"{resolution_samples:.0f} samples; none was assumed.",
            )
        elif lost < 0:
            self.restart("A time stamp goes backward")
        else:
            self.index += lost
            if resolution_samples > 1 or abs(late_samples - lost) > max(resolution_samples, 0.1):
                self.restart("The time stamps show a pause but not its exact length")

    def retune(self, old_hz: float, new_hz: float) -> None:
        self.segment += 1
        self.warn(
            "restart",
            "The centre frequency changes within the recording. The phase starts afresh at each "
            "change, and results refer to the first frequency.",
        )
        if len(self.notes) < 10:
            old, new = (with_prefix(hertz, "Hz", 12) for hertz in (old_hz, new_hz))
            self.notes.append(f"Retuned from {old} to {new} at sample {self.index}.")

    def warn(self, code: str, sentence: str) -> None:
        if sentence not in self.warnings:
            self.warnings.append(Finding(code, sentence))


class StoredCapture(SampleSource):
    """Streams a file's samples with flat memory: each block maps only its own window."""

    def __init__(self, stored: StoredFile, layout: Layout, options: ReadOptions) -> None:
        if not layout.runs:
            raise InputError("It holds no samples.")
        super().__init__(stream_info(layout, options))
        self._layout = layout
        self._runs = _without_endless_gaps(layout, self.info.rate_hz)
        self.warnings += layout.warnings
        self._stored = stored.reopened()

    def blocks(self) -> Iterator[Block]:
        encoding, only = self._layout.encoding, self._layout.only_channel
        # Only the layouts that need no conversion can afford the largest blocks.
        direct = encoding.complex and (encoding.kind, encoding.width) in (("f", 4), ("i", 2))
        most = max(1, BLOCK_SAMPLES // encoding.channels // (1 if direct else 4))
        for runs in _batches(self._runs, most, encoding.frame_bytes):
            parts = [self._stored.view(r.offset, r.frames * encoding.frame_bytes) for r in runs]
            channels = encoding.decode(parts[0] if len(parts) == 1 else np.concatenate(parts))
            kept = channels if only is None else (channels[only],)
            block = Block(runs[0].index, kept, runs[0].segment)
            if (unreliable := min(self._layout.unreliable_samples - block.index, len(block))) > 0:
                blank = np.full(
                    unreliable, np.nan, np.complex64 if encoding.complex else np.float32
                )
                blank.flags.writeable = False
                yield Block(block.index, (blank,) * len(kept), block.segment)
                block = block.part(unreliable, len(block))
            if len(block):
                yield block

    def close(self) -> None:
        self._stored.file.close()


def stream_info(layout: Layout, options: ReadOptions) -> StreamInfo:
    encoding = layout.encoding
    limits.require_within(encoding.channels, limits.CHANNELS, "channels")
    rate_hz = options.rate_hz or layout.rate_hz
    if rate_hz is None:
        raise InputError("It does not state its sample rate. Give it with --rate.")
    centre_hz = layout.centre_hz if options.carrier_hz is None else options.carrier_hz
    if centre_hz is None and not encoding.complex:
        centre_hz = 0.0
    rate = with_prefix(limits.checked_rate_hz(rate_hz), "S/s", 10)
    centre = f", centred on {with_prefix(centre_hz, 'Hz', 12)}" if centre_hz else ""
    notes = [f"Read as {layout.format_name}: {encoding} at {rate}{centre}.", *layout.notes]
    if layout.rate_hz and layout.rate_hz != rate_hz:
        notes.append(f"--rate overrides the file's {with_prefix(layout.rate_hz, 'S/s', 10)}.")
    if layout.centre_hz and layout.centre_hz != centre_hz:
        notes.append(f"--carrier overrides the file's {with_prefix(layout.centre_hz, 'Hz', 12)}.")
    return StreamInfo(
        rate_hz=float(rate_hz),
        centre_hz=centre_hz,
        channels=encoding.channels if layout.only_channel is None else 1,
        real=not encoding.complex,
        clip_level=layout.clip_level or encoding.clip_level,
        expected_samples=sum(run.frames for run in layout.runs),
        notes=tuple(notes),
        settings=layout.settings | {"format": layout.format_name},
        epoch_utc_s=layout.epoch_utc_s,
    )


def plausible_utc_s(time_s: float) -> float | None:
    """None for a time that counts from when a radio was switched on."""
    return float(time_s) if _PLAUSIBLE_UTC_S[0] < time_s < _PLAUSIBLE_UTC_S[1] else None


def _without_endless_gaps(layout: Layout, rate_hz: float) -> list[Extent]:
    frames = sum(run.frames for run in layout.runs)
    longest = min(max(_LONGEST_GAP_S * rate_hz, _LONGEST_GAP_IN_RECORDINGS * frames), 2**48)
    runs: list[Extent] = []
    end = removed = restarts = 0
    for run in layout.runs:
        if run.index - end > longest:
            removed += run.index - end
            restarts += bool(runs)
        end = run.index + run.frames
        if removed:
            run = replace(run, index=run.index - removed, segment=run.segment + restarts)
        runs.append(run)
    if restarts:
        layout.warn(
            "restart",
            f"{counted(restarts, 'pause')} over {_LONGEST_GAP_IN_RECORDINGS} times as long as the "
            "recording had to be cut out; the phase starts afresh after each.",
        )
    return runs


def _batches(runs: Iterable[Extent], most_frames: int, frame_bytes: int) -> Iterator[list[Extent]]:
    """Long runs cut up, and short consecutive ones gathered, into blocks of `most_frames`."""
    batch: list[Extent] = []
    end = 0
    for run in runs:
        for start in range(0, run.frames, most_frames):
            frames = min(most_frames, run.frames - start)
            part = Extent(run.offset + start * frame_bytes, frames, run.index + start, run.segment)
            if batch and (
                (part.index, part.segment) != (end, batch[0].segment)
                or end + frames - batch[0].index > most_frames
            ):
                yield batch
                batch = []
            batch.append(part)
            end = part.index + frames
    yield batch
