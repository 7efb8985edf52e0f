"""Data through the beam. The demodulators here are plain numpy, written from the manual."""

import hashlib
import json
import threading
from pathlib import Path

import numpy as np
import pytest
import zmq

from hwtrack.closed_loop.loading import config_from_table
from hwtrack.closed_loop.payload.sources import LiveStream
from hwtrack.closed_loop.run import run_array
from tests.support.loop import SteppedArray, codes, small_config, small_table, states

pytestmark = pytest.mark.slow

NEAR = {"transmitters_ppm": (1.1, -1.4, 0.3), "receivers_ppm": (-0.2, 1.3), "lead_s": 0.01}
THREE = [
    {"name": "rx1", "role": "beam"},
    {"name": "rx2", "role": "beam", "simulated": {"offset_ppm": 1.7}},
    {"name": "rx3", "role": "null", "simulated": {"offset_ppm": -0.9}},
]


def run_saving(folder, duration_s=4, **changes):
    config = config_from_table(small_table(**NEAR | changes), folder / "array.toml")
    return run_array(config, duration_s=duration_s, output=folder / "run", save_samples=True)


def saved(folder, name, count=60_000):
    """The last samples, and the place of the first of them in the stream."""
    samples = np.fromfile(folder / f"run/{name}-payload.sigmf-data", "<c8")
    (capture,) = json.loads((folder / f"run/{name}-payload.sigmf-meta").read_text())["captures"]
    return samples[-count:], capture["core:global_index"] + len(samples) - count


def symbols_of(stream):
    octets = np.frombuffer(hashlib.shake_128(b"hwtrack %d" % stream).digest(8192), np.uint8)
    return (1 - 2.0 * np.unpackbits(octets)).view(complex) / np.sqrt(2)


def demodulate_qpsk(samples, first):
    t = np.arange(-30, 31) / 3 + 1e-7
    taps = (np.sin(np.pi * t / 2) + 2 * t * np.cos(1.5 * np.pi * t)) / (t * (1 - 4 * t**2))
    peaks = np.arange(30 + -first % 3, len(samples) - 30, 3)
    return np.convolve(samples, taps, "same")[peaks], (first + peaks) // 3


def demodulate_ofdm(samples, first):
    count = (len(samples) - 80) // 80
    blocks = samples[-first % 80 :][: 80 * count].reshape(count, 80)
    got = np.fft.fft(blocks[:, 16:])[:, np.r_[-16:0, 1:17]].ravel()
    return got, -(-first // 80) * 32 + np.arange(len(got))


def evm_db_and_errors(got, sent):
    got, sent = (each[: len(each) // 400 * 400].reshape(-1, 400) for each in (got, sent))
    got = got / np.mean(got * sent.conj(), axis=1, keepdims=True)
    wrong = np.sign(got.view(float)) != np.sign(sent.view(float))
    return 10 * np.log10(np.mean(abs(got - sent) ** 2)), wrong.mean()


def half_band_noise(count, seed=4):
    spectrum = np.random.default_rng(seed).standard_normal(2 * count).view(complex)
    samples = np.fft.ifft(spectrum * (abs(np.fft.fftfreq(count)) < 0.25))
    return (samples / samples.std()).astype("<c8")


@pytest.mark.parametrize(
    ("kind", "demodulate", "noise_dbfs_hz"),
    [("qpsk", demodulate_qpsk, -100), ("ofdm", demodulate_ofdm, -100)],
)
def test_the_meter_agrees_with_a_plain_demodulator(tmp_path, kind, demodulate, noise_dbfs_hz):
    air = {"noise_dbfs_hz": noise_dbfs_hz}
    result = run_saving(tmp_path, payload={"kind": kind}, simulation=air)
    got, numbers = demodulate(*saved(tmp_path, "rx1"))
    evm_db, errors = evm_db_and_errors(got, symbols_of(0)[numbers % 32768])
    assert result.evm_db == pytest.approx(evm_db, abs=0.3)
    assert result.bit_error_rate == errors == 0
    symbol_rate_hz = 50e3 / (3 if kind == "qpsk" else 2)
    snr_db = 20 * np.log10(0.25 * 0.1) + result.beam_db - noise_dbfs_hz
    assert evm_db == pytest.approx(10 * np.log10(symbol_rate_hz) - snr_db, abs=0.3)


def test_bit_errors_are_counted_as_theory_has_them(tmp_path):
    from scipy.stats import norm

    weak = {"amplitude": 0.1, "sounding": {"amplitude": 0.5, "slot_s": 4e-3}}
    air = {"noise_dbfs_hz": -85.5}
    result = run_saving(tmp_path, 7, payload={"kind": "qpsk"}, simulation=air, **weak)
    got, numbers = demodulate_qpsk(*saved(tmp_path, "rx1"))
    _, errors = evm_db_and_errors(got, symbols_of(0)[numbers % 32768])
    assert errors > 1e-3
    assert result.bit_error_rate == pytest.approx(errors, rel=0.25)
    assert result.bit_error_rate == pytest.approx(norm.sf(10 ** (-result.evm_db / 20)), rel=0.2)


def test_each_beam_gets_its_own_stream_and_not_the_other(tmp_path):
    payload = {"kind": "qpsk", "streams": "separate"}
    result = run_saving(tmp_path, payload=payload, transmitters_ppm=(1, -1, 0, 2), receivers=THREE)
    for stream, name in enumerate(("rx1", "rx2")):
        got, numbers = demodulate_qpsk(*saved(tmp_path, name))
        assert evm_db_and_errors(got, symbols_of(stream)[numbers % 32768])[0] < -30
    assert result.null_db < -33
    assert result.beam_db == pytest.approx(result.forecast_beam_db, abs=0.1)


def test_a_half_band_file_is_nulled_as_deeply_as_a_carrier(tmp_path):
    waveform = half_band_noise(7919)
    (0.01 * waveform).tofile(tmp_path / "mine.cf32")
    quiet = {"clock": {"q1_s": 1e-23, "q2_hz": 1e-24}, "simulation": {"noise_dbfs_hz": -125}}
    carrier = run_array(small_config(**NEAR | quiet), duration_s=6)
    data = run_saving(tmp_path, 6, payload={"kind": "file", "path": "mine.cf32"}, **quiet)
    assert data.null_db < carrier.null_db + 1 < -42
    assert data.timing_error_s * 50e3 < 1 / 500
    beam, first = saved(tmp_path, "rx1")
    sent = waveform[(first + np.arange(len(beam))) % len(waveform)]
    gain = np.vdot(sent, beam) / np.vdot(sent, sent)
    assert np.var(beam / gain - sent) < 1e-4
    assert abs(gain) == pytest.approx(0.025 * 10 ** (data.beam_db / 20), rel=0.01)
    assert data.bit_error_rate is None
    assert data.findings == []


def test_a_stream_goes_in_and_comes_out_by_zeromq(tmp_path):
    waveform, done = half_band_noise(400_000), threading.Event()
    inlet, outlet = (f"ipc://{tmp_path}/{name}" for name in "io")
    with zmq.Context() as context, context.socket(zmq.XPUB) as source:
        source.bind(inlet)

        def publish():
            while not source.poll(20):
                if done.is_set():
                    return
            for block in waveform.reshape(100, -1):
                source.send(block.tobytes())

        sender = threading.Thread(target=publish)
        sender.start()
        with context.socket(zmq.SUB) as sink:
            sink.subscribe(b"")
            sink.reconnect_ivl = 1
            sink.connect(outlet)
            receivers = [THREE[0] | {"payload_endpoint": outlet}, THREE[2]]
            try:
                payload = {"kind": "zmq", "endpoint": inlet}
                result = run_saving(tmp_path, payload=payload, receivers=receivers)
            finally:
                done.set()
                sender.join()
            published = b""
            while sink.poll(200):
                published += sink.recv()
        source.linger = 0
    beam, _ = saved(tmp_path, "rx1", 20_000)
    assert published.endswith(beam.tobytes())
    match = abs(np.fft.ifft(np.fft.fft(waveform) * np.fft.fft(beam, len(waveform)).conj()))
    assert match.max() / np.linalg.norm(beam) / np.sqrt(len(beam)) > 0.98
    assert (result.null_db < -30, result.evm_db < -30, result.findings) == (True, True, [])


def test_radios_send_zeros_when_the_stream_is_late_and_say_so(tmp_path):
    stream = LiveStream(f"ipc://{tmp_path}/nobody", 50e3, waits=False)
    assert stream.warnings == []
    assert not stream.samples(1_000_000, 1_000_100).any()
    stream.close()
    assert "100 zeros" in stream.warnings[0]


def test_nodes_rejoin_under_data_and_the_status_shows_the_symbols():
    array = SteppedArray(small_config(payload={"kind": "ofdm"}, **NEAR))
    array.run(2.0)
    array.ask(node_out="tx2")
    array.ask(node_out="rx2")
    array.run(1.0)
    array.ask(node_in="tx2")
    array.ask(node_in="rx2")
    array.run(3.5)
    status = array.run(0.5)
    assert set(states(status).values()) == {"active"}
    beam, null = (np.array(status.constellations[name]) for name in ("rx1", "rx2"))
    assert abs(beam) == pytest.approx(10 ** (status.beam_db / 20) / np.sqrt(2), rel=0.05)
    assert abs(null).max() < 0.1
    assert status.on_air == pytest.approx(0.9)


@pytest.mark.parametrize(
    ("changes", "samples", "code"),
    [
        ({}, np.random.default_rng(0).standard_normal(4000).view(complex), "bandwidth"),
        ({"receivers_ppm": (0, 10)}, half_band_noise(2000), "bandwidth"),
        ({"amplitude": 0.5}, half_band_noise(2000) * (np.arange(2000) < 100), "clipping"),
    ],
)
def test_a_payload_that_does_not_fit_is_a_finding(tmp_path, changes, samples, code):
    samples.astype("<c8").tofile(tmp_path / "a.cf32")
    payload = {"kind": "file", "path": "a.cf32"}
    assert code in codes(run_saving(tmp_path, 3, payload=payload, **changes))


@pytest.mark.parametrize(
    ("payload", "named"),
    [
        ({"kind": "file"}, "`path`"),
        ({"kind": "qpsk", "endpoint": "tcp://127.0.0.1:1"}, "`endpoint`"),
        ({"streams": "separate"}, "need data"),
        ({"kind": "file", "path": ["zeros.cf32"] * 2}, "one file for each stream"),
        ({"kind": "file", "path": "absent.cf32"}, "payload.path.*no such file"),
        ({"kind": "file", "path": "zeros.cf32"}, "not only zeros"),
        ({"kind": "file", "path": "fast.sigmf-meta"}, "1000000 samples a second"),
    ],
)
def test_a_faulty_payload_is_refused(tmp_path, payload, named):
    np.zeros(64, "<c8").tofile(tmp_path / "zeros.cf32")
    np.ones(64, "<c8").tofile(tmp_path / "fast.sigmf-data")
    stated = {"core:datatype": "cf32_le", "core:sample_rate": 1e6, "core:version": "1.0.0"}
    (tmp_path / "fast.sigmf-meta").write_text(json.dumps({"global": stated, "captures": []}))
    with pytest.raises(ValueError, match=named):
        run_saving(tmp_path, payload=payload)
    assert not Path(tmp_path / "run").exists()


@pytest.mark.parametrize(
    "arguments",
    [{"duration_s": -1}, {"duration_s": 0}, {"duration_s": np.nan}, {"seed": -1}, {"seed": 0.5}],
)
def test_impossible_arguments_are_refused(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        run_array(small_config(), **arguments)
