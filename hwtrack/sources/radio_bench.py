"""A `uhd:` source: one receiving radio, and the radio that sends it the test tone, if any."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, fields, replace

from drivers.errors import InputError
from drivers.streams import Block, SampleSource
from drivers.usrp.arguments import addresses, device_arguments
from drivers.usrp.radio import (
    UsrpSink,
    UsrpSource,
    open_receiver,
    open_transceiver,
    open_transmitter,
)
from drivers.usrp.settings import DEFAULT_RATE_HZ, RadioChoices, RadioSettings, ToneSettings


@dataclass(frozen=True, kw_only=True)
class BenchSettings(RadioChoices):
    """The radio options of the command line, less their units."""

    transmitter: str | None = None
    transmit_gain_db: float = 0.0
    transmit_antenna: str | None = None
    transmit_subdevice: str | None = None
    transmit_clock_source: str | None = None
    tone: ToneSettings = field(default_factory=ToneSettings)

    def receiving(self, carrier_hz: float, rate_hz: float | None = None) -> RadioSettings:
        choices = {choice.name: getattr(self, choice.name) for choice in fields(RadioChoices)}
        return RadioSettings(carrier_hz=carrier_hz, rate_hz=rate_hz or DEFAULT_RATE_HZ, **choices)

    def transmitting(self, carrier_hz: float) -> RadioSettings:
        return RadioSettings(
            carrier_hz=carrier_hz,
            rate_hz=self.tone.rate_hz,
            gain_db=self.transmit_gain_db,
            antenna=self.transmit_antenna,
            subdevice=self.transmit_subdevice,
            lo_offset_hz=self.lo_offset_hz,
            integer_n=self.integer_n,
            clock_source=self.transmit_clock_source,
            patience_s=self.patience_s,
        )


def open_radio(
    device_args: str, bench: BenchSettings, *, rate_hz: float | None, carrier_hz: float | None
) -> SampleSource:
    """Start receiving, with `bench.transmitter` sending the tone until the source is closed."""
    receiver_addresses = addresses(device_arguments(device_args))
    if carrier_hz is None:
        raise InputError("A radio needs a frequency. Give one, for example --carrier 15MHz.")
    receiving = bench.receiving(carrier_hz, rate_hz)
    if bench.transmitter is None:
        return open_receiver(device_args, receiving)
    transmitting = bench.transmitting(carrier_hz)
    if receiver_addresses and receiver_addresses == addresses(device_arguments(bench.transmitter)):
        return _Bench(*open_transceiver(device_args, receiving, transmitting, bench.tone))
    with ExitStack() as opened:
        sink = opened.enter_context(open_transmitter(bench.transmitter, transmitting, bench.tone))
        source = _Bench(opened.enter_context(open_receiver(device_args, receiving)), sink)
        opened.pop_all()
    return source


class _Bench(SampleSource):
    """A transmitter that is reopened comes back at another phase, unknown to the receiver.

    So what was received during its outage is dropped, and a new segment follows.
    """

    def __init__(self, receiver: UsrpSource, transmitter: UsrpSink) -> None:
        sent = transmitter.info
        settings = receiver.info.settings | {
            f"transmitter_{name}": value for name, value in sent.settings.items()
        }
        notes = tuple(dict.fromkeys(receiver.info.notes + sent.notes))
        super().__init__(replace(receiver.info, notes=notes, settings=settings))
        self.receiver, self.transmitter = receiver, transmitter
        self._outages: list[range] = []
        if transmitter.radio is not receiver.radio:
            transmitter.radio.on_outage = self._mark_outage
        self._gather_warnings()

    def blocks(self) -> Iterator[Block]:
        try:
            for block in self.receiver.blocks():
                self._gather_warnings()
                outages = [outage for outage in self._outages if outage.start < block.end]
                if not outages:
                    yield block
                elif block.index >= outages[-1].stop:
                    yield replace(block, segment=block.segment + len(outages))
                elif self.transmitter.radio.failure:
                    raise self.transmitter.radio.failure
        finally:
            self._gather_warnings()

    def close(self) -> None:
        self.transmitter.radio.stop()
        self.receiver.close()
        self.transmitter.close()

    def _mark_outage(self, failed: bool) -> None:
        now = self.receiver.now_index
        if failed:
            self._outages.append(range(now, 2**62))
        else:
            self._outages[-1] = range(self._outages[-1].start, now)

    def _gather_warnings(self) -> None:
        found = self.receiver.warnings + self.transmitter.warnings
        self.warnings += [text for text in dict.fromkeys(found) if text not in self.warnings]
