"""The truth that a configuration describes."""

import dataclasses
import time
from pathlib import Path

import msgspec
import numpy as np
import pytest

from calibration.clock import ClockModel
from calibration.noise.calibrated import TrackingModel
from calibration.noise.model import NoiseModel, flicker_frequency
from drivers.errors import InputError
from hwtrack import run_array
from hwtrack.closed_loop.messages import Accelerations, Soundings
from hwtrack.closed_loop.running.world import software_bench, true_channel, true_oscillator
from hwtrack.runtime.messaging.sockets import Publisher
from hwtrack.sources.accelerometers import Acceleration
from hwtrack.sources.profiles import load_profile
from sim_backend.n210.bench import Bench
from sim_backend.oscillator import Oscillator
from tests.support import n210
from tests.support.loop import Recorder, SteppedArray, small_config

PROFILE = Path(__file__).parents[1] / "calibration/fixtures/profile-1.json"


def nodes(senders, listeners):
    return {
        "transmitters": [{"name": f"tx{k}", "simulated": true} for k, true in enumerate(senders)],
        "receivers": [
            {"name": f"rx{k}", "role": "null" if k else "beam", "simulated": true}
            for k, true in enumerate(listeners)
        ],
    }


@pytest.mark.parametrize(
    ("stated", "clock"),
    [
        ({}, (2e-23, 1e-23)),
        ({"q1_s": 5e-22}, (5e-22, 1e-23)),
        ({"q2_hz": 0}, (2e-23, 0)),
        ({"q1_s": 0, "q2_hz": 0}, (0, 0)),
    ],
)
def test_a_stated_term_replaces_itself_alone(stated, clock):
    config = small_config(**nodes([stated], [{}]))
    assert true_oscillator(config, config.nodes[0]).model == NoiseModel(ClockModel(*clock))


@pytest.mark.parametrize(
    ("stated", "floor"),
    [({}, 3e-10), ({"q1_s": 0}, 3e-10), ({"flicker_floor": 1e-10}, 1e-10)],
)
def test_a_profile_is_simulated_with_its_flicker(tmp_path, stated, floor):
    link = NoiseModel(ClockModel(1e-24, 1e-24), flicker_frequency(3e-10 * 2**0.5, 1e-2, 1e2))
    profile = dataclasses.replace(load_profile(PROFILE), tracking=TrackingModel(link, 1e-24))
    (tmp_path / "link.json").write_bytes(profile.to_json())
    table = nodes([stated], [{}])
    table["transmitters"][0]["profile"] = str(tmp_path / "link.json")
    config = small_config(halve_links=True, **table)
    true = true_oscillator(config, config.nodes[0])
    error_s = Oscillator(true, np.random.SeedSequence(1), 0.01).knots(0, 50_000)
    for step in (5, 50):
        deviation = np.sqrt(np.mean(np.diff(error_s[::step], 2) ** 2) / 2) / (0.01 * step)
        assert deviation / floor == pytest.approx(1, abs=0.1)


def test_places_give_free_space_loss_and_phase():
    config = small_config(**nodes([{"position_m": [0, 0, 0]}], [{"position_m": [0, 240, 320]}]))
    expected = 0.1 / 4 * np.exp(-2j * np.pi * 900e6 * 400 / 299_792_458)
    assert true_channel(config)[0, 0] == pytest.approx(expected)


@pytest.mark.slow
def test_the_receivers_measure_a_users_matrix():
    gain_db, phase_deg = np.array([[-18, -24], [-30, -21]]), np.array([[10, 100], [-40, 175]])
    channel = {"gain_db": gain_db.tolist(), "phase_deg": phase_deg.tolist()}
    array = SteppedArray(small_config(simulation={"channel": channel}, **nodes([{}] * 2, [{}] * 2)))
    array.run(4.0)
    pulses = [[link.pulse for link in array.said(Soundings, rx)[-1].links] for rx in ("rx0", "rx1")]
    magnitude = [[pulse.magnitude for pulse in row] for row in pulses]
    assert 20 * np.log10(magnitude) == pytest.approx(gain_db, abs=0.2)
    (a, b), (c, d) = ([pulse.phase_rad for pulse in row] for row in pulses)
    assert np.degrees(a - b - c + d) % 360 == pytest.approx(10 - 100 + 40 + 175, abs=2)


@pytest.mark.slow
def test_each_receiver_measures_its_own_doppler():
    senders = [{"position_m": [0, 0, 0], "velocity_m_s": [0, 0.5, 0]}, {"position_m": [9, 0, 0]}]
    listeners = [{"position_m": [0, 4e4, 0]}, {"position_m": [4e4, -3e4, 0]}]
    array = SteppedArray(small_config(simulation={"reference_m": 4e4}, **nodes(senders, listeners)))
    array.run(4.0)
    rows = (array.said(Soundings, rx)[-1].links for rx in ("rx0", "rx1"))
    (a, b), (c, d) = ([link.frequency_hz for link in row] for row in rows)
    assert a - b - c + d == pytest.approx(900e6 * 0.5 * (1 + 0.6) / 299_792_458, abs=0.05)


@pytest.mark.slow
def test_only_the_simulations_key_moves_a_channel():
    def null_db(**keys):
        config = small_config(channel_wander_deg=20, lead_s=0.01, **keys)
        return run_array(config, duration_s=8).null_db

    # The mean age of a weight is 0.06 s, which the tracker's smoothing can only lengthen.
    expected_db = 10 * np.log10(np.radians(20) ** 2 * 0.06)
    assert null_db(simulation={"wander_deg": 20}) == pytest.approx(expected_db, abs=2)
    assert null_db() < expected_db - 8


def test_software_radios_get_the_same_world():
    true = {"position_m": [1, 2, 3], "amplifier": {"am_to_pm_deg": 2}}
    table = nodes([true], [{"position_m": [0, 0, 0], "receive_faults": {"iq_gain_db": 1}}])
    for number, node in enumerate(table["transmitters"] + table["receivers"], 2):
        node["radio"] = f"uhd:addr=127.0.0.{number}"
    air = {"wander_deg": 3, "taps": [{"delay_s": 1e-6, "gain_db": -9}]}
    bench = software_bench(small_config(simulation=air, **table), seed=0)
    assert msgspec.json.decode(msgspec.json.encode(bench), type=Bench) == bench
    (sender, listener), (link,) = bench.radios, bench.links
    assert (sender.amplifier.am_to_pm_deg, sender.place.position_m) == (2, (1, 2, 3))
    assert (listener.receive_faults.iq_gain_db, link.propagation.wander_deg) == (1, 3)
    assert link.propagation.taps[0].phase_deg is not None


@pytest.mark.parametrize(
    ("sender", "listener", "air", "message"),
    [
        ({"position_m": [0, 0, 0]}, {}, {}, r"`receivers\[0\].simulated` has no `position_m`"),
        ({"velocity_m_s": [1, 0, 0]}, {}, {}, "needs a `position_m`"),
        ({"position_m": [0, float("nan"), 0]}, {}, {}, "must lie within"),
        ({"position_m": [0, 0, 0]}, {"position_m": [1, 0, 0]}, {"channel": {}}, "not both"),
        ({}, {}, {"channel": {"phase_deg": [[1, 2]]}}, "phase_deg` needs 1 rows"),
        ({}, {"receive_faults": {"unmarked_losses": {"interval_s": 1}}}, {}, "software N210s"),
    ],
)
def test_a_world_that_cannot_be_is_refused(sender, listener, air, message):
    with pytest.raises(InputError, match=message):
        run_array(small_config(simulation=air, **nodes([sender], [listener])), duration_s=0.1)


@pytest.mark.slow
def test_a_belief_hides_the_truth_and_each_link_learns_its_own_direction():
    table = nodes(
        [{"position_m": [0, 0, 0]}], [{"position_m": [3e4, 0, 4e4]}, {"position_m": [0, -5e4, 0]}]
    )
    table["transmitters"][0]["motion"] = {"jerk_m2_s5": 0.04}
    keys = {"tracker": "individual", "precoder": "least-leakage", "rate_hz": 20e3, "lead_s": 0.02}
    keys |= {"simulation": {"reference_m": 5e4}}
    with pytest.raises(InputError, match="Give it a `belief`"):
        SteppedArray(small_config(**keys, **table))
    table["transmitters"][0]["belief"] = {}
    array = SteppedArray(small_config(**keys, **table))
    array.run(8.0)
    links = array.exchange.nodes["rx0"]._controller._tracking.links.tracker._links
    directions = np.array([links[row, 0].coupling[0] for row in (0, 1)])
    assert directions == pytest.approx(np.array([[0.6, 0, 0.8], [0, -1, 0]]), abs=0.15)


@pytest.mark.uhd
def test_a_radio_takes_its_accelerometer_from_a_stream():
    table, recorder = nodes([{}], [{}]), Recorder()
    table["transmitters"][0]["radio"] = "uhd:addr=127.0.0.160"
    table["receivers"][0]["radio"] = "uhd:addr=127.0.0.161"

    def sense(time_s):
        reading = Acceleration(time_s=[8e5 + time.monotonic()], acceleration_m_s2=[[0.5, 0, 9.8]])
        sensor.publish(reading)
        if sum(isinstance(message, Accelerations) for message in recorder.messages) >= 30:
            raise KeyboardInterrupt

    with Publisher("tcp://127.0.0.1:*") as sensor:
        table["transmitters"][0]["belief"] = {"accelerometer": f"zmq:{sensor.endpoint}"}
        keys = {"tracker": "individual", "carrier_hz": 15e6, "rate_hz": 195312.5, "lead_s": 0.35}
        config = small_config(timeout_s=1, **keys, **table)
        with n210.emulate(software_bench(config, seed=0)):
            result = run_array(config, duration_s=60, audience=recorder, progress=sense)
    *_, last = (message for message in recorder.messages if isinstance(message, Accelerations))
    *_, heard = (message for message in recorder.messages if isinstance(message, Soundings))
    assert last.readings[-1][1:] == (0.5, 0, 9.8)
    assert last.readings[-1][0] == pytest.approx(0.1 * heard.frame, abs=2)
    assert "accelerometer" not in [finding["code"] for finding in result.findings]
