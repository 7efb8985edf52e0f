"""The kinds of SOURCE: a file, a pipe, or a prefix such as `uhd:` with an address."""

import functools
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, fields
from pathlib import Path

from calibration.record import PhaseRecord
from drivers.logs.log import Log
from drivers.opening import ReadOptions, open_file
from drivers.pipes.opening import require_text, samples_on, whole_file_suffix
from drivers.pipes.pipe import Pipe, is_pipe, path_of
from drivers.pipes.spool import read_piped_log, spooled_file
from drivers.streams import SampleSource
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.radio_bench import SOAPY_RADIO, USRP, BenchSettings, RadioKind, open_radio
from hwtrack.sources.stored_records import is_saved_record, load_saved_record


@dataclass(frozen=True)
class Scheme:
    """A `live` source runs in real time, and cannot be read twice.

    A `radio` can also be checked by `doctor`, and be a node of an array.
    """

    open: Callable[[str, SourceOptions], SampleSource]
    live: bool
    radio: RadioKind | None = None


def _simulator(address: str, options: SourceOptions) -> SampleSource:
    from sim_backend.presets import open_simulator

    return open_simulator(
        address,
        seed=options.seed,
        duration_s=options.stop_s if options.duration_s else None,
        rate_hz=options.rate_hz,
        carrier_hz=options.carrier_hz,
    )


def _radio(kind: RadioKind, address: str, options: SourceOptions) -> SampleSource:
    bench, rate_hz = options.bench or BenchSettings(), options.rate_hz
    return open_radio(address, bench, rate_hz=rate_hz, carrier_hz=options.carrier_hz, kind=kind)


def _zeromq(address: str, options: SourceOptions) -> SampleSource:
    from drivers.zmq_source import open_zmq

    patience_s = (options.bench or BenchSettings()).patience_s
    return open_zmq(
        address, rate_hz=options.rate_hz, carrier_hz=options.carrier_hz, patience_s=patience_s
    )


SCHEMES = {
    "sim": Scheme(_simulator, live=False),
    "uhd": Scheme(functools.partial(_radio, USRP), live=True, radio=USRP),
    "soapy": Scheme(functools.partial(_radio, SOAPY_RADIO), live=True, radio=SOAPY_RADIO),
    "zmq": Scheme(_zeromq, live=True),
}


def radio_kind(spec: str) -> RadioKind:
    """Arguments with no prefix are a USRP's."""
    scheme = SCHEMES.get(spec.partition(":")[0])
    return scheme.radio if scheme and scheme.radio else USRP


def radio_pattern(*, transmits: bool) -> str:
    """A regular expression for the radios that can receive, or also transmit."""
    kinds = {name: scheme.radio for name, scheme in SCHEMES.items() if scheme.radio}
    return "|".join(f"^{name}:" for name, kind in kinds.items() if kind.transmits or not transmits)


def is_live(spec: str) -> bool:
    scheme = SCHEMES.get(spec.partition(":")[0])
    return scheme.live if scheme else is_pipe(spec)


def open_spec(spec: str, options: SourceOptions) -> SampleSource | Log | PhaseRecord:
    prefix, _, address = spec.partition(":")
    if prefix in SCHEMES:
        return SCHEMES[prefix].open(address, options)
    if not is_pipe(spec):
        return _open_path(path_of(spec), options)
    with ExitStack() as resources:
        pipe = Pipe(spec)
        resources.callback(pipe.close)
        if (samples := samples_on(pipe, read_options(options))) is None:
            return read_whole_pipe(pipe, options)
        resources.pop_all()
    return samples


def read_whole_pipe(pipe: Pipe, options: SourceOptions) -> SampleSource | Log | PhaseRecord:
    reading = read_options(options)
    if (suffix := whole_file_suffix(pipe, reading)) is not None:
        with spooled_file(pipe, suffix) as path:
            return _open_path(path, options)
    require_text(pipe)
    return read_piped_log(pipe, reading, options.stop_s)


def read_options(options: SourceOptions) -> ReadOptions:
    return ReadOptions(**{key.name: getattr(options, key.name) for key in fields(ReadOptions)})


def _open_path(path: Path, options: SourceOptions) -> SampleSource | Log | PhaseRecord:
    return (
        load_saved_record(path) if is_saved_record(path) else open_file(path, read_options(options))
    )
