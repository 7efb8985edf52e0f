"""The loop on simulated radios. Beams are held against the closed form on the true channel."""

import numpy as np
import pytest
from msgspec.structs import replace

from drivers.streams import Block
from hwtrack.closed_loop.messages import Soundings, TransmitterHealth, Weights
from tests.support.loop import SteppedArray, ideal_beam_db, small_config, states

DESIGNS = ["master", "broadcast"]
POOR_NETWORK = {"loss": 0.2, "delay_s": 0.03, "jitter_s": 0.25}


def settled(seed=0, settle_s=3.0, **changes):
    array = SteppedArray(small_config(**changes), seed)
    array.run(settle_s)
    return array


def assert_steers(array, null_db=-30.0, **present):
    status = array.run(1.5)
    assert status.beam_db == pytest.approx(ideal_beam_db(array.config, **present), abs=0.1)
    assert status.null_db < null_db
    return status


@pytest.mark.slow
def test_reported_powers_are_those_of_the_raw_samples():
    """The plain mean of |x|² over the whole band, against the true link gain."""
    array = settled(clock={"q1_s": 1e-21, "q2_hz": 1e-21}, simulation={"noise_dbfs_hz": -130})
    frame, powers = array.config.frame, {"rx1": [], "rx2": []}
    for name, kept in powers.items():
        node = array.exchange.nodes[name]

        def tap(block, node=node, feed=node.feed, kept=kept):
            own_s = np.arange(block.index, block.end) / node.rate_hz
            is_payload = frame.payload_envelope(node.time_base.array_times_s(own_s)) == 1
            kept.extend(np.abs(block.samples()[is_payload]) ** 2)
            feed(block)

        node.feed = tap
    status = array.run(3.0)
    incoherent = 0.25**2 * 0.1**2
    beam_db, null_db = (10 * np.log10(np.mean(kept) / incoherent) for kept in powers.values())
    assert status.beam_db == pytest.approx(beam_db, abs=0.02)
    assert status.null_db == pytest.approx(null_db, abs=0.3)
    assert status.null_db == pytest.approx(status.forecast_null_db, abs=2.0)


@pytest.mark.slow
def test_carriers_tens_of_kilohertz_apart_with_sample_clocks_to_match():
    array = settled(rate_hz=195_312.5, transmitters_ppm=(50, -45, 20), receivers_ppm=(0, -48))
    array.run(6.0)  # the sample clocks slide apart by 20 samples a second
    assert_steers(array)


@pytest.mark.slow
def test_radios_on_one_reference():
    assert_steers(settled(transmitters_ppm=(0, 0, 0), receivers_ppm=(0, 0)))


@pytest.mark.slow
def test_many_transmitters_all_find_their_slots():
    ppm = np.random.default_rng(0).uniform(-5, 5, 24).tolist()
    assert_steers(settled(settle_s=6.0, transmitters_ppm=ppm, update_period_s=0.2))


@pytest.mark.slow
def test_clocks_that_are_worse_than_stated_are_reported():
    worse = [{"name": f"tx{n}", "simulated": {"q1_s": 1e-21, "q2_hz": 1e-20}} for n in range(3)]
    (warning,) = settled(settle_s=5.0, transmitters=worse).exchange.monitor.result().warnings
    assert "shallower than forecast" in warning


@pytest.mark.slow
def test_a_transmitter_that_drifts_far_retunes_and_carries_on():
    config = small_config(clock={"q1_s": 2e-23, "q2_hz": 2e-17}, update_period_s=0.02, lead_s=0.01)
    crystal = replace(config.transmitters[0].simulated, q1_s=2e-23, drift_hz=8e-8)
    drifting = replace(config.transmitters[0], simulated=crystal)
    array = SteppedArray(replace(config, transmitters=(drifting, *config.transmitters[1:])))
    array.run(4.0)
    healths = [health for health in array.said(TransmitterHealth, "tx1") if health.tuning]
    assert len({health.tuning for health in healths}) >= 2
    assert max(abs(health.frequency_hz) for health in healths) < 220  # it drifts by 290 Hz
    assert np.mean([health.power > 0 for health in healths[50:]]) > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_late_lost_and_reordered_feedback(design):
    array = settled(settle_s=6.0, feedback=design, network=POOR_NETWORK)
    assert_steers(array, null_db=-27.0)
    senders = {message.sender for message in array.said(Weights)}
    assert senders == ({"rx1"} if design == "master" else {"tx1", "tx2", "tx3"})


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_the_rest_carry_on_when_a_node_dies_and_take_it_back(design):
    array = settled(feedback=design)

    array.ask(node_out="tx2")
    array.run(1.0)
    assert states(assert_steers(array, transmitters=[0, 2]))["tx2"] == "out"
    array.ask(node_in="tx2")
    assert array.run(3.0).null_db < -25  # the null holds while it rejoins
    assert set(states(assert_steers(array)).values()) == {"active"}

    array.ask(node_out="rx2")
    array.run(1.0)
    status = array.run(0.5)
    assert (status.beam_db, status.null_db) == (pytest.approx(10 * np.log10(3), abs=0.05), None)
    array.ask(node_in="rx2")
    array.run(2.5)
    assert_steers(array)

    array.ask(node_out="rx1")
    assert states(array.run(1.2)) == {
        **dict.fromkeys(["tx1", "tx2", "tx3"], "muted"),
        **{"rx1": "out", "rx2": "active"},
    }
    array.ask(node_in="rx1")
    array.run(3.0)
    assert_steers(array)


def test_too_few_transmitters_for_the_null_still_beam_and_say_so():
    array = settled()
    array.ask(node_out="tx1")
    array.ask(node_out="tx2")
    array.run(1.0)
    assert array.run(0.5).beam_db == pytest.approx(0.0, abs=0.05)
    assert any("shallow" in warning for warning in array.exchange.monitor.result().warnings)


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_a_transmitter_mutes_itself_when_its_prediction_goes_stale(design):
    q2_hz = 3e-19
    array = settled(feedback=design, timeout_s=5.0, clock={"q1_s": 1e-23, "q2_hz": q2_hz})
    last_frame = array.said(Soundings, "rx1")[-1].frame
    array.exchange.network = replace(array.config.network, loss=1.0)
    array.run(1.5)
    healths = array.said(TransmitterHealth, "tx1")
    sent_s = (max(health.frame for health in healths if health.power) + 0.5 - last_frame) * 0.1
    # Where ω²·2·q2·t³/3 reaches (45°)², less a little for the frequency's own uncertainty.
    stale_s = (np.radians(45) ** 2 * 3 / (2 * q2_hz * (2 * np.pi * 900e6) ** 2)) ** (1 / 3)
    assert sent_s == pytest.approx(stale_s, abs=0.11)
    assert healths[-1].tuning  # it goes on sounding
    array.exchange.network = array.config.network
    assert set(states(array.run(1.0)).values()) == {"active"}


@pytest.mark.slow
def test_weights_are_for_the_instant_of_sending_even_behind_a_long_buffer():
    array = settled(settle_s=9.0, lead_s=1.25, clock={"q1_s": 1e-24, "q2_hz": 1e-24})
    assert_steers(array)


@pytest.mark.slow
def test_samples_lost_at_a_receiver_cost_only_their_frames():
    array = settled()
    node = array.exchange.nodes["rx1"]
    feed, random = node.feed, np.random.default_rng(0)

    def lossy(block: Block):
        feed(block.part(random.integers(len(block)) * (random.random() < 0.3), len(block)))

    node.feed = lossy
    assert_steers(array)


@pytest.mark.slow
def test_soundings_with_a_wrong_time_do_not_derail_the_tracker():
    array = settled()
    genuine = array.said(Soundings, "rx2")[-1]
    array.exchange.nodes["rx1"].hear(replace(genuine, frame=genuine.frame + 10_000))
    assert_steers(array)


@pytest.mark.slow
def test_a_step_of_frequency_by_the_frame_rate_is_noticed():
    """Sampled once a frame, the phase looks just as it did before."""
    array = settled()
    array.exchange.nodes["tx2"].time_base.shift_hz += 1 / array.config.frame.period_s
    assert array.run(1.0).null_db > -10
    array.run(4.0)
    assert_steers(array)


@pytest.mark.slow
def test_a_transmitter_that_a_null_cannot_hear_still_serves_the_beam():
    array = SteppedArray(small_config())
    radios = array.array._radios
    del radios["rx2"].gains[radios["tx3"]]
    array.run(3.0)
    status = array.run(1.0)
    assert status.null_db < -30
    assert set(states(status).values()) == {"active"}
    assert [link.state for link in status.links] == ["locked"] * 5 + ["lost"]


@pytest.mark.slow
def test_unequal_links_with_a_limit_on_each_transmitter():
    changes = {"power_limit": "each", "precoder": "least-leakage"}
    array = settled(simulation={"link_spread_db": 20}, **changes)
    assert array.run(1.0).null_db < -30
    amplitudes = [weight.amplitude for weight in array.said(Weights)[-1].weights]
    assert max(amplitudes) == pytest.approx(1.0, abs=0.01)
    assert sum(np.square(amplitudes)) > 1.05


@pytest.mark.slow
def test_a_longer_update_period_and_another_tracker_take_effect():
    array = settled(clock={"q1_s": 1e-22, "q2_hz": 1e-21}, lead_s=0.02)
    frequent_db = array.run(3.0).null_db
    array.ask(update_period_s=0.52, tracker="local", node_out="nobody")
    array.run(2.0)
    status = array.run(4.0)
    assert (status.update_period_s, status.tracker) == (pytest.approx(0.5), "local")
    assert len(array.said(Soundings, "rx2")) == 8
    assert frequent_db + 4 < status.null_db < -15


@pytest.mark.slow
def test_accelerometers_deepen_the_null_of_moving_transmitters():
    transmitters = [{"name": f"tx{number}", "motion": {}} for number in range(3)]
    common = {"tracker": "individual", "update_period_s": 0.5, "sounding": {"period_s": 0.1}}
    aided_db, unaided_db = (
        settled(settle_s=4.0, transmitters=transmitters, accelerometers=aid, lead_s=0.02, **common)
        .run(4.0)
        .null_db
        for aid in (True, False)
    )
    assert aided_db < -21
    assert aided_db + 6 < unaided_db < -6
