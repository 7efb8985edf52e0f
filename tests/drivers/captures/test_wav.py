import struct

import numpy as np
import pytest
from scipy.io import wavfile

from drivers.errors import InputError
from tests.support.files import chunk, read_capture, warned, wav_bytes

FRAMES = np.random.default_rng(1).integers(-30000, 30000, (1000, 2)).astype("<i2")
IQ = (FRAMES[:, 0] + 1j * FRAMES[:, 1]) / 32768
DATA = chunk(b"data", FRAMES.tobytes())
DF0KL = "iq-kiwisdr-dcf77/20171127T104156Z_77500_DF0KL_iq.wav"


@pytest.fixture
def read(tmp_path):
    def written_and_read(content, name="x.wav", **options):
        (tmp_path / name).write_bytes(content)
        return read_capture(tmp_path / name, **options)

    return written_and_read


@pytest.mark.parametrize(
    ("dtype", "scale", "zero"),
    [("u1", 128, 128), ("i2", 2**15, 0), ("i4", 2**31, 0), ("f4", 1, 0), ("f8", 1, 0)],
)
def test_reads_what_scipy_writes(tmp_path, dtype, scale, zero):
    pairs = (FRAMES >> 8) / 128
    wavfile.write(tmp_path / "iq.wav", 48000, (pairs * scale + zero).astype(dtype))
    wavfile.write(tmp_path / "mono.wav", 48000, (pairs[:, 0] * scale + zero).astype(dtype))
    iq, mono = read_capture(tmp_path / "iq.wav"), read_capture(tmp_path / "mono.wav")
    np.testing.assert_array_equal(iq.samples(), pairs[:, 0] + 1j * pairs[:, 1])
    np.testing.assert_array_equal(mono.samples(), pairs[:, 0])
    assert iq.blocks[0].channels[0].flags.aligned
    assert (iq.info.rate_hz, iq.info.real, iq.info.centre_hz) == (48000, False, None)
    assert (mono.info.real, mono.info.centre_hz) == (True, 0)
    assert not iq.warnings


def test_extensible_24_bits(read):
    numbers = (-(2**23), 2**23 - 1, -1, 256)
    body = b"".join(number.to_bytes(3, "little", signed=True) for number in numbers)
    extension = struct.pack("<HHIH14x", 22, 24, 3, 1)
    capture = read(wav_bytes(chunk(b"data", body), bits=24, code=0xFFFE, extension=extension))
    np.testing.assert_array_equal(
        capture.samples() * 2**23, [-(2**23) + (2**23 - 1) * 1j, -1 + 256j]
    )


def test_big_endian(read):
    header = struct.pack(">4sI4s4sIHHIIHH", b"RIFX", 0, b"WAVE", b"fmt ", 16, 1, 2, 8000, 0, 4, 16)
    capture = read(header + struct.pack(">4sI", b"data", 4000) + FRAMES.astype(">i2").tobytes())
    np.testing.assert_array_equal(capture.samples(), IQ)


def test_rf64_takes_its_length_from_ds64(read):
    sizes = chunk(b"ds64", struct.pack("<QQQI", 0, 4000, 1000, 0))
    data = chunk(b"data", FRAMES.tobytes(), 0xFFFFFFFF)
    capture = read(wav_bytes(sizes, data, chunk(b"LIST", b"INFO"), magic=b"RF64"))
    np.testing.assert_array_equal(capture.samples(), IQ)
    assert not capture.warnings


@pytest.mark.parametrize("claimed_frames", [1004, 100, 0])
def test_wrong_length_gives_every_frame_and_a_warning(read, claimed_frames):
    capture = read(wav_bytes(chunk(b"data", FRAMES.tobytes(), 4 * claimed_frames)))
    np.testing.assert_array_equal(capture.samples(), IQ)
    assert len(capture.warnings) == 1


def test_other_chunks_are_not_samples(read):
    capture = read(wav_bytes(chunk(b"JUNK", b"odd"), DATA, chunk(b"LIST", b"INFOx")))
    np.testing.assert_array_equal(capture.samples(), IQ)
    assert not capture.warnings


@pytest.mark.parametrize("columns", [(1, 1), (1, 0), (0, 1)])
def test_stereo_with_a_copied_or_silent_channel_is_real(read, columns):
    capture = read(wav_bytes(chunk(b"data", (FRAMES[:, :1] * np.int16(columns)).tobytes())))
    assert (capture.info.real, capture.info.channels) == (True, 1)
    np.testing.assert_array_equal(capture.samples(), IQ.real)


def test_silence_at_the_start_does_not_make_iq_real(read):
    assert not read(wav_bytes(chunk(b"data", bytes(400_000) + FRAMES.tobytes() * 20))).info.real


def test_format_settles_what_the_channels_are(read):
    two_real = read(wav_bytes(DATA), format="real")
    np.testing.assert_array_equal(two_real.samples(1), IQ.imag)
    assert warned(read(wav_bytes(DATA, channels=4)), "--format iq")
    np.testing.assert_array_equal(
        read(wav_bytes(DATA, channels=4), format="iq").samples(1), IQ[1::2]
    )


@pytest.mark.parametrize(
    "body",
    [
        bytes(32) + struct.pack("<II", 7_100_000, 0),
        '<?xml version="1.0"?><Definition RadioCenterFreq="7100000"/>'.encode("utf-16"),
    ],
)
def test_auxi_chunk_outranks_the_name_and_the_option_outranks_both(read, body):
    content = wav_bytes(chunk(b"auxi", body), DATA)
    assert read(content, "HDSDR_20240131_120000Z_3500kHz_RF.wav").info.centre_hz == 7.1e6
    assert read(content, carrier_hz=1e6).info.centre_hz == 1e6


@pytest.mark.parametrize(
    ("name", "centre_hz", "doubtful"),
    [
        ("SDRSharp_20240131_120000Z_7100000Hz_IQ.wav", 7.1e6, False),
        ("HDSDR_20240131_120000Z_7100kHz_RF.wav", 7.1e6, False),
        ("baseband_7100000Hz_12-00-00_31-01-2024.wav", 7.1e6, False),
        ("31-Jan-2024 120000.000 7.100MHz.wav", 7.1e6, False),
        ("beacon_144.4MHz.wav", 144.4e6, True),
        ("tone_1kHz.wav", None, False),
        ("capture_8kHz.wav", None, False),
    ],
)
def test_centre_frequency_in_the_name(read, name, centre_hz, doubtful):
    capture = read(wav_bytes(DATA), name)
    assert capture.info.centre_hz == centre_hz
    assert warned(capture, "--carrier") == doubtful


def test_compressed_audio_is_refused(read):
    with pytest.raises(InputError, match="Convert it to PCM"):
        read(wav_bytes(DATA, code=7, bits=8))


def kiwi_bytes(numbers, start_s=604_799.8, age=0):
    chunks = []
    for number in numbers:
        second, nanosecond = divmod(round((start_s + number * 512 / 12001.15) * 1e9), 10**9)
        tag = struct.pack("<BxII", age, second % 604_800, nanosecond)
        chunks += [chunk(b"kiwi", tag), chunk(b"data", FRAMES[:512].tobytes())]
    return wav_bytes(*chunks, rate=12001)


def test_kiwi_tags_give_the_rate_and_lost_chunks_across_the_end_of_a_week(read):
    capture = read(kiwi_bytes([-500, *range(1, 10), *range(13, 20)]))
    assert capture.info.rate_hz == pytest.approx(12001.15, abs=1e-3)
    assert capture.places == [(0, 1024, 0), (1024, 8 * 512, 0), (13 * 512, 7 * 512, 0)]
    assert np.isnan(capture.samples()[:1024]).all()


def test_kiwi_without_gps_keeps_the_nominal_rate(read):
    capture = read(kiwi_bytes(range(10), age=255))
    assert capture.info.rate_hz == 12001
    assert warned(capture, "no GPS fix")


def test_real_kiwi_recording_whole_and_cut_off(read, data):
    whole = read_capture(data / DF0KL)
    assert (len(whole.samples()), whole.info.centre_hz, whole.warnings) == (351744, 77500, [])
    assert whole.info.rate_hz == pytest.approx(12001.15, abs=0.01)
    cut = read((data / DF0KL).read_bytes()[:-1000])
    assert len(cut.samples()) == 351494
    assert warned(cut, "cut off")


def test_real_audio_recordings_match_scipy(data):
    for name in ("audio-vor/177deg_short_1.wav", "audio-websdr-dcf39/sample.wav"):
        rate_hz, frames = wavfile.read(data / name)
        capture = read_capture(data / name)
        assert (capture.info.real, capture.info.rate_hz) == (True, rate_hz)
        np.testing.assert_array_equal(
            capture.samples() * 32768, frames.reshape(len(frames), -1)[:, 0]
        )
