"""The checks that make a radio stream: all that a first owner's report should hold."""

import itertools
import logging
import os
import signal
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from drivers.errors import DeviceError, InputError
from drivers.radio.checks import Check, problem_from
from drivers.radio.source import RadioSource
from drivers.streams import Block, SampleSource
from drivers.units import counted, with_prefix
from drivers.usrp.radio import open_transceiver
from drivers.usrp.settings import DEFAULT_RATE_HZ, RadioSettings
from hwtrack.sources.radio_bench import BenchSettings
from hwtrack.sources.schemes import radio_kind

_CARRIERS_HZ = (15e6, 900e6)
_HIGH_RATE_HZ = 5e6
_LEAST_SHARE_OF_RATE = 0.9
_SPECTRUM_SAMPLES = 1 << 14
_HEARD_ABOVE_NOISE = 100.0  # in power; noise alone reaches a tenth of this

_log = logging.getLogger("hwtrack")


@dataclass(frozen=True)
class SelfTest:
    """Each stream lasts `duration_s`. Nothing is sent unless `transmit` is set."""

    file: Path = Path("hwtrack-self-test.json")
    duration_s: float = 5.0
    transmit: bool = False


@dataclass
class _Heard:
    """`share_of_rate` compares the samples that came with those due by the host's clock."""

    breaks: int = 0
    peak: float = 0.0
    share_of_rate: float = 1.0
    latest: Any = None


def run_self_test(
    radio: str,
    bench: BenchSettings,
    carrier_hz: float | None,
    described: dict[str, Any],
    test: SelfTest,
) -> Iterator[Check]:
    """`described` is the radio as its worker describes it. Ctrl-C keeps the checks made so far."""
    low_hz, high_hz = described["receive_range_hz"]
    reachable = (hertz for hertz in _CARRIERS_HZ if low_hz <= hertz <= high_hz)
    slow = bench.receiving(carrier_hz or next(reachable, (max(low_hz, 0) + high_hz) / 2))
    offered_hz = described.get("rates_hz") or [_HIGH_RATE_HZ]
    fast_hz = max((rate for rate in offered_hz if rate <= _HIGH_RATE_HZ), default=max(offered_hz))
    receiver = partial(radio_kind(radio).open_receiver, radio)
    steps: dict[str, Callable[[], list[Check]]] = {
        "low_rate": partial(_stream, "low_rate", receiver, slow, test),
        "high_rate": partial(_stream, "high_rate", receiver, replace(slow, rate_hz=fast_hz), test),
        "recovery": partial(_recovery, receiver, slow),
    }
    if test.transmit:
        steps["transmit"] = partial(_transmit, radio, bench, slow, test)
    for number, (name, step) in enumerate(steps.items(), 1):
        _log.info(f"Self-test {number} of {len(steps)}: {name.replace('_', ' ')}.")
        try:
            yield from step()
        except (DeviceError, InputError) as error:
            yield problem_from(name, error)
        except KeyboardInterrupt:
            yield Check(name, "problem", "The self-test was interrupted.", "Run it again.")
            return


def _listen(source: SampleSource, blocks: Iterator[Block], duration_s: float) -> _Heard:
    first = previous = next(blocks)
    heard, since_s, rate_hz = _Heard(latest=first.samples()), time.monotonic(), source.info.rate_hz
    while previous.end - first.end < duration_s * rate_hz:
        block = next(blocks)
        heard.breaks += (block.index, block.segment) != (previous.end, previous.segment)
        heard.peak = max(heard.peak, float(np.abs(block.samples().view(np.float32)).max()))
        heard.latest = np.concatenate([heard.latest, block.samples()])[-_SPECTRUM_SAMPLES:]
        previous = block
    heard.share_of_rate = (previous.end - first.end) / rate_hz / (time.monotonic() - since_s)
    return heard


def _stream(
    name: str,
    receiver: Callable[[RadioSettings], RadioSource],
    settings: RadioSettings,
    test: SelfTest,
) -> list[Check]:
    with receiver(settings) as source:
        heard = _listen(source, source.blocks(), test.duration_s)
    info, stamped = source.info, source.radio.opened.get("stamped", True)
    rate, centre = with_prefix(info.rate_hz, "S/s", 7), with_prefix(info.centre_hz or 0, "Hz", 7)
    subject = f"{test.duration_s:g} s at {rate} and {centre}"
    remedy = "Use a lower rate; check the cable and the socket buffers, and free the computer."
    if heard.breaks:
        finding = f"{subject} came with {counted(heard.breaks, 'break')}."
        checks = [Check(name, "problem", finding, remedy)]
    elif not stamped and heard.share_of_rate < _LEAST_SHARE_OF_RATE:
        finding = f"{subject} came at only {heard.share_of_rate:.0%} of that rate, so some is lost."
        checks = [Check(name, "problem", finding, remedy)]
    else:
        whole = "whole" if stamped else "with no reported loss"
        checks = [Check(name, "ok", f"{subject} came {whole}, with a peak of {heard.peak:.2g}.")]
    if heard.peak >= (info.clip_level or 1.0):
        checks.append(Check("level", "problem", "The input clips.", "Add attenuation."))
    elif not heard.peak:
        checks.append(Check("level", "problem", "Every sample is zero.", "Raise --gain."))
    return checks + [Check("driver", "warning", warning) for warning in source.warnings]


def _recovery(
    receiver: Callable[[RadioSettings], RadioSource], settings: RadioSettings
) -> list[Check]:
    """A radio that does not come back is raised by its blocks."""
    with receiver(settings) as source:
        blocks = source.blocks()
        next(blocks)
        _log.info("The radio's worker is now killed on purpose.")
        os.kill(source.radio.worker_process_id, signal.SIGKILL)
        since_s = time.monotonic()
        next(itertools.dropwhile(lambda block: not source.radio.reopenings, blocks))
        away_s = time.monotonic() - since_s
    return [Check("recovery", "ok", f"A killed driver was replaced in {away_s:.1f} s.")]


def _transmit(
    radio: str, bench: BenchSettings, receiving: RadioSettings, test: SelfTest
) -> list[Check]:
    sending = replace(bench.transmitting(receiving.carrier_hz), rate_hz=DEFAULT_RATE_HZ)
    source, sink = open_transceiver(radio, receiving, sending, bench.tone)
    with source:
        heard = _listen(source, source.blocks(), test.duration_s)
        underflows = sink.underflows
    tone_hz = (sink.info.centre_hz or 0) + bench.tone.offset_hz
    sent = f"The tone was sent for {test.duration_s:g} s at {with_prefix(tone_hz, 'Hz', 7)}"
    if underflows:
        finding = f"{sent}, with {counted(underflows, 'underflow')}."
        checks = [Check("transmit", "problem", finding, "Check the cable, and free the computer.")]
    else:
        checks = [Check("transmit", "ok", f"{sent}, without a break.")]
    power = np.abs(np.fft.fft(heard.latest * np.hanning(len(heard.latest)))) ** 2
    at = round((tone_hz - (source.info.centre_hz or 0)) / source.info.rate_hz * len(power))
    if power[at] > _HEARD_ABOVE_NOISE * np.median(power):
        return [*checks, Check("loopback", "ok", "The radio hears its own tone, where it should.")]
    remedy = "To test that, cable its output to its input through 40 dB of attenuation."
    return [*checks, Check("loopback", "warning", "The radio does not hear its own tone.", remedy)]
