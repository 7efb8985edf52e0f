"""A radio as a source: one receiving radio, and the radio that sends it the test tone, if any."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, fields, replace

from drivers.errors import InputError
from drivers.radio.process import SOAPY, UHD, Library
from drivers.radio.source import RadioSource
from drivers.radio.supervisor import Supervisor
from drivers.radio.wire import Header
from drivers.soapy.request import soapy_request
from drivers.streams import Block, SampleSource
from drivers.usrp.arguments import is_same_radio
from drivers.usrp.radio import UsrpSink, open_transceiver, open_transmitter, uhd_request
from drivers.usrp.settings import DEFAULT_RATE_HZ, RadioChoices, RadioSettings, ToneSettings


@dataclass(frozen=True)
class RadioKind:
    """The radios that one library drives. `request` tells its worker what to open."""

    library: Library
    request: Callable[[str, RadioSettings | None, Header], Header]
    transmits: bool

    def open_receiver(self, device_args: str, settings: RadioSettings) -> RadioSource:
        request = self.request(device_args, settings, settings.references)
        return RadioSource(Supervisor(self.library, request, settings.patience_s))


USRP = RadioKind(UHD, uhd_request, transmits=True)
SOAPY_RADIO = RadioKind(SOAPY, soapy_request, transmits=False)


@dataclass(frozen=True, kw_only=True)
class BenchSettings(RadioChoices):
    """The radio options of the command line, less their units.

    Args:
        gain_db: The receiver's gain. Default: 0.
        antenna: Its antenna port, such as "RX2". Default: the radio's.
        subdevice: Its channels, such as "A:A A:B". Default: the radio's.
        lo_offset_hz: The LO's distance from the carrier, on both radios. Default: out of band.
        integer_n: Tune the LO in integer-N mode. Default: False.
        clock_source: "external", "mimo" or "gpsdo", or a list by radio. Default: "internal".
        time_source: "external", "mimo" or "gpsdo", or a list by radio. Default: none.
        patience_s: How long to keep reopening a lost radio; it may be infinite. Default: 30.
        transmitter: The USRP that sends the test tone, as "uhd:ARGS". Default: none.
        transmit_gain_db: Its gain. Default: 0.
        transmit_antenna: Its antenna port. Default: the radio's.
        transmit_subdevice: Its channels. Default: the first.
        transmit_clock_source: Its clock source. Default: "internal".
        transmit_time_source: Its time source. Default: none.
        transmit_integer_n: Its LO's mode. Default: as `integer_n`.
        tone: The test tone. Default: 2 kHz from the carrier, at a quarter of full scale.
    """

    transmitter: str | None = None
    transmit_gain_db: float = 0.0
    transmit_antenna: str | None = None
    transmit_subdevice: str | None = None
    transmit_clock_source: str | None = None
    transmit_time_source: str | None = None
    transmit_integer_n: bool | None = None
    tone: ToneSettings = field(default_factory=ToneSettings)

    def receiving(self, carrier_hz: float, rate_hz: float | None = None) -> RadioSettings:
        """What is asked of the receiving radio.

        Args:
            carrier_hz: Its centre frequency.
            rate_hz: Its sample rate. Default: 195 312.5.
        """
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
            integer_n=self.integer_n
            if self.transmit_integer_n is None
            else self.transmit_integer_n,
            clock_source=self.transmit_clock_source,
            time_source=self.transmit_time_source,
            patience_s=self.patience_s,
        )


def open_radio(
    device_args: str,
    bench: BenchSettings,
    *,
    rate_hz: float | None,
    carrier_hz: float | None,
    kind: RadioKind = USRP,
) -> SampleSource:
    """Start receiving, with `bench.transmitter` sending the tone until the source is closed."""
    kind.request(device_args, None, bench.references)  # refuses bad arguments before any tone
    if carrier_hz is None:
        raise InputError("A radio needs a frequency. Give one, for example --carrier 15MHz.")
    receiving, tone = bench.receiving(carrier_hz, rate_hz), bench.tone
    if bench.transmitter is None:
        return kind.open_receiver(device_args, receiving)
    if bench.transmitter.startswith("soapy:"):
        raise InputError("soapy: radios only receive. Give a USRP as --transmitter uhd:ARGS.")
    transmitting = bench.transmitting(carrier_hz)
    if kind is USRP and is_same_radio(device_args, bench.transmitter):
        return _Bench(*open_transceiver(device_args, receiving, transmitting, tone), tone)
    with ExitStack() as opened:
        sink = opened.enter_context(open_transmitter(bench.transmitter, transmitting, tone))
        receiver = opened.enter_context(kind.open_receiver(device_args, receiving))
        source = _Bench(receiver, sink, tone)
        opened.pop_all()
    return source


class _Bench(SampleSource):
    """A transmitter that is reopened comes back at another phase, unknown to the receiver.

    So what was received during its outage is dropped, and a new segment follows.
    """

    def __init__(self, receiver: RadioSource, transmitter: UsrpSink, tone: ToneSettings) -> None:
        sent = transmitter.info
        settings = receiver.info.settings | {
            f"transmitter_{name}": value for name, value in sent.settings.items()
        }
        apart_hz = (sent.centre_hz or 0.0) - (receiver.info.centre_hz or 0.0)
        settings["tone_offset_hz"] = tone.offset_hz + apart_hz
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
