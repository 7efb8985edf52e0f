"""The kinds of SOURCE: a file, or a prefix such as `uhd:` with an address."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path

from calibration.record import PhaseRecord
from drivers.logs.log import Log
from drivers.opening import ReadOptions, open_file
from drivers.streams import SampleSource
from drivers.usrp.settings import DEFAULT_PATIENCE_S
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.stored_records import is_saved_record, load_saved_record


@dataclass(frozen=True)
class Scheme:
    """A `live` source runs in real time, and cannot be read twice."""

    open: Callable[[str, SourceOptions], SampleSource]
    live: bool


def _simulator(address: str, options: SourceOptions) -> SampleSource:
    from sim_backend.presets import open_simulator

    return open_simulator(
        address,
        seed=options.seed,
        duration_s=options.stop_s if options.duration_s else None,
        rate_hz=options.rate_hz,
        carrier_hz=options.carrier_hz,
    )


def _usrp(address: str, options: SourceOptions) -> SampleSource:
    from hwtrack.sources.radio_bench import BenchSettings, open_radio

    bench = options.bench or BenchSettings()
    return open_radio(address, bench, rate_hz=options.rate_hz, carrier_hz=options.carrier_hz)


def _zeromq(address: str, options: SourceOptions) -> SampleSource:
    from drivers.zmq_source import open_zmq

    patience_s = options.bench.patience_s if options.bench else DEFAULT_PATIENCE_S
    return open_zmq(
        address, rate_hz=options.rate_hz, carrier_hz=options.carrier_hz, patience_s=patience_s
    )


SCHEMES = {
    "sim": Scheme(_simulator, live=False),
    "uhd": Scheme(_usrp, live=True),
    "zmq": Scheme(_zeromq, live=True),
}


def is_live(spec: str) -> bool:
    scheme = SCHEMES.get(spec.partition(":")[0])
    return scheme is not None and scheme.live


def open_spec(spec: str, options: SourceOptions) -> SampleSource | Log | PhaseRecord:
    prefix, _, address = spec.partition(":")
    if prefix in SCHEMES:
        return SCHEMES[prefix].open(address, options)
    if is_saved_record(Path(spec)):
        return load_saved_record(Path(spec))
    reading = {key.name: getattr(options, key.name) for key in fields(ReadOptions)}
    return open_file(Path(spec), ReadOptions(**reading))
