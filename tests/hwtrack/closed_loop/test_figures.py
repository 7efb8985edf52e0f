"""The figures are what the receivers get, and a finding names the true cause."""

import re

import numpy as np
import pytest
from msgspec.structs import replace

from hwtrack.closed_loop.loading import load_array_config
from hwtrack.closed_loop.messages import TransmitterHealth, Weights
from hwtrack.closed_loop.planning import forecast_array
from hwtrack.closed_loop.run import run_array
from hwtrack.closed_loop.running.world import true_channel
from tests.support.loop import EXAMPLES, SteppedArray, codes, small_config

pytestmark = pytest.mark.slow

QUIET = {"clock": {"q1_s": 2e-24, "q2_hz": 1e-24}, "simulation": {"noise_dbfs_hz": -130}}
WHITE = {"clock": {"q1_s": 1e-21, "q2_hz": 1e-23}}


def result_of(duration_s=5, **changes):
    return run_array(small_config(**{"lead_s": 0.01} | changes), duration_s=duration_s)


def senders(*simulated):
    return [
        {"name": f"tx{number}", "simulated": {"offset_ppm": number * 1.0137 - 1.7} | truth}
        for number, truth in enumerate(simulated, 1)
    ]


def message_of(result, code):
    (message,) = (finding["message"] for finding in result.findings if finding["code"] == code)
    return message


def test_the_null_over_all_samples_is_their_plain_mean_power():
    array = SteppedArray(small_config(**WHITE, simulation={"noise_dbfs_hz": -125}))
    array.run(3.0)
    node, powers = array.exchange.nodes["rx2"], []
    feed = node.feed
    node.feed = lambda block: (powers.extend(abs(block.samples()) ** 2), feed(block))
    status = array.run(3.0)
    expected_db = 10 * np.log10((np.mean(powers) - 10**-12.5 * 50e3) / 0.025**2)
    assert status.null_all_db == pytest.approx(expected_db, abs=0.3)
    assert status.forecast_null_all_db == pytest.approx(expected_db, abs=2.0)


def test_quieter_soundings_cost_the_null_next_to_nothing():
    loud, chosen = (result_of(**WHITE, sounding=each) for each in ({"amplitude": 0.25}, {}))
    assert chosen.null_all_db < loud.null_all_db - 4
    assert chosen.null_db == pytest.approx(loud.null_db, abs=0.5)
    assert chosen.findings == loud.findings == []


def test_soundings_that_would_fill_the_null_are_traded_against_its_depth():
    config = load_array_config(EXAMPLES / "array-n210.toml")
    planned = forecast_array(config, true_channel(config), config.simulation.noise_dbfs_hz)
    assert 10 * np.log10(planned.null_all) < -21
    assert 10 * np.log10(planned.null) < -28


def test_muting_shows_in_the_time_on_air():
    array = SteppedArray(small_config(settle_s=0.5))
    assert array.run(3.0).on_air < array.run(1.0).on_air == pytest.approx(0.9)
    array.exchange.network = replace(array.config.network, loss=1.0)
    array.run(1.0)
    assert array.run(1.5).on_air == 0
    result = array.exchange.monitor.result()
    assert 0.4 < result.on_air < 0.7
    assert "muted" in codes(result)


def test_silence_is_a_failure_and_no_null():
    array = SteppedArray(small_config())
    for name in ("tx1", "tx2", "tx3"):
        steered = array.exchange.nodes[name]._steered
        steered.samples = lambda *given, send=steered.samples: 1e-3 * send(*given)
        steered.enter = lambda at, part, *rest, enter=steered.enter: enter(at, 1e3 * part, *rest)
    array.run(4.0)
    result = array.exchange.monitor.result()
    assert (result.is_silent, result.null_db, codes(result)) == (True, None, ["no-beam"])


def test_a_beam_below_incoherent_is_a_finding():
    channel = {"phase_deg": [[0, 0, 0], [0, 10, -10]]}
    result = result_of(3, simulation={"channel": channel})
    assert not result.is_silent
    assert "The nulls and other beams leave no more" in message_of(result, "weak-beam")


def test_two_beams_of_one_stream_do_not_flutter():
    receivers = [{"name": f"rx{n}", "role": "beam", "simulated": {"offset_ppm": n}} for n in (1, 2)]
    array = SteppedArray(small_config(receivers=receivers, transmitters_ppm=(0, 1, 2)))
    array.run(2.0)
    channel = true_channel(array.config) / 0.1
    # Unit power splits evenly when the two wanted phases are those of the larger eigenvector.
    best_db = 10 * np.log10(np.linalg.eigvalsh(channel @ channel.conj().T)[-1] / 2)
    assert [array.run(0.2).beam_db for _ in range(8)] == pytest.approx([best_db] * 8, abs=0.05)


@pytest.mark.parametrize(
    "changes",
    [
        {"network": {"delay_s": 0.15}},
        {"network": {"loss": 0.25}},
        {"tracker": "individual", "transmitters_ppm": (1, -1, 0, 2)},
        {"tracker": "local", "network": {"delay_s": 0.08}},
    ],
)
def test_the_forecast_holds_in_a_run_and_without_one(changes):
    config = small_config(**WHITE, lead_s=0.01, rate_hz=20e3, timeout_s=1, settle_s=2, **changes)
    result = run_array(config, duration_s=16)
    assert result.null_db == pytest.approx(result.forecast_null_db, abs=1.2)
    planned = forecast_array(config, true_channel(config), config.simulation.noise_dbfs_hz)
    assert 10 * np.log10(planned.null) == pytest.approx(result.forecast_null_db, abs=0.7)
    assert planned.age_s == pytest.approx(result.latency_s["age"], rel=0.15)


def test_a_transmitters_first_errors_of_timing_are_no_delay_spread():
    changes = {"rate_hz": 195312.5, "lead_s": 0.35, "update_period_s": 0.05, "timeout_s": 1.0}
    wide, narrow = (
        result_of(duration_s=4.5, payload={"kind": kind}, carrier_hz=15e6, **changes)
        for kind in ("ofdm", "carrier")
    )
    assert "delay-spread" not in codes(wide)
    assert wide.forecast_null_db == pytest.approx(narrow.forecast_null_db, abs=1.5)


def test_a_delay_spread_costs_what_its_closed_form_says():
    delays_s = np.array([[0, 0, 0], [0, 2e-6, 5e-6]])
    air = {"channel": {"delay_s": delays_s.tolist()}}
    result = result_of(payload={"kind": "ofdm"}, simulation=air, transmitters=senders({}, {}, {}))
    channel = true_channel(small_config(simulation=air))
    arriving = channel[1] * np.linalg.pinv(channel)[:, 0]
    subcarriers_hz = np.r_[-16:0, 1:17][:, None] / 64 * 50e3
    leak = np.mean(abs(np.exp(-2j * np.pi * subcarriers_hz * delays_s[1]) @ arriving) ** 2)
    expected_db = 10 * np.log10(leak / np.sum(abs(arriving) ** 2))
    assert [result.null_db, result.forecast_null_db] == pytest.approx([expected_db] * 2, abs=0.5)
    assert codes(result) == ["delay-spread"]


def test_an_echo_is_not_taken_for_a_slip_of_frequency():
    air = {"taps": [{"delay_s": 12e-6, "gain_db": -8}]}
    assert result_of(sounding={"slot_s": 0.9e-3}, simulation=air).null_db < -30


def test_fading_is_forecast():
    air = {"fading": {"k_db": 17, "doppler_hz": 0.3}}
    result = result_of(10, simulation=air, channel_wander_deg=4)
    assert result.null_db == pytest.approx(result.forecast_null_db, abs=3)
    assert "fading" in codes(result)


@pytest.mark.parametrize("kind", ["carrier", "ofdm"])
def test_amplifiers_are_measured_and_corrected(kind):
    bent = {"amplifier": {"am_to_pm_deg": 3.0, "compression_db": 0.4}}
    common = QUIET | {"transmitters": senders(bent, {}, bent), "payload": {"kind": kind}}
    raw, mended = (result_of(predistortion=corrects, **common) for corrects in (False, True))
    assert mended.null_db < -49 < -42 < raw.null_db
    assert set(mended.amplifiers) == {"tx1", "tx3"}
    assert mended.amplifiers["tx3"] == pytest.approx(bent["amplifier"], rel=0.1)
    assert (mended.findings, raw.amplifiers) == ([], {})


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"transmitters": senders({}, {"q1_s": 2e-21}, {})}, "the clock of tx2 is worse"),
        ({"simulation": {"wander_deg": 12}}, "the channels wander"),
        (
            {
                "transmitters": senders({"amplifier": {"am_to_pm_deg": 20}}, {}, {}),
                "sounding": {"amplitude": 0.05},
                "predistortion": False,
            },
            "the clocks are not the cause",
        ),
        ({"clock": WHITE["clock"], "transmitters": senders(*[{"q1_s": 1e-23}] * 3)}, "deeper"),
    ],
)
def test_a_null_that_parts_from_its_forecast_is_traced_to_its_cause(changes, cause):
    assert cause in message_of(result_of(**changes), "model-mismatch")


IMBALANCE = {"iq_gain_db": 0.5, "iq_phase_deg": 3.0}
IMAGE_DB = 10 * np.log10((0.5 / 8.686) ** 2 / 4 + np.radians(3.0) ** 2 / 4)


def receivers(master=None, null=None):
    return [
        {"name": "rx1", "role": "beam", "simulated": master or {}},
        {"name": "rx2", "role": "null", "simulated": null or {}},
    ]


@pytest.mark.parametrize(
    ("kind", "sender", "null", "named", "level_db"),
    [
        (
            "ofdm",
            {"offset_ppm": 5.5637, "transmit_faults": IMBALANCE},
            {},
            "IQ imbalance of tx2",
            None,
        ),
        ("carrier", {"transmit_faults": {"lo_leakage_dbfs": -45}}, {}, "LO leakage of tx2", -33),
        (
            "qpsk",
            {"offset_ppm": 0, "transmit_faults": {"lo_leakage_dbfs": -45}},
            {},
            "LO leakage of tx2",
            -33,
        ),
        ("carrier", {}, {"offset_ppm": 0.1263, "receive_faults": IMBALANCE}, "of rx2", IMAGE_DB),
    ],
)
def test_a_mixers_fault_is_named_and_nothing_else_is_blamed(kind, sender, null, named, level_db):
    result = result_of(
        payload={"kind": kind},
        transmitters=senders({}, sender, {}),
        receivers=receivers(null={"offset_ppm": 3.3} | null),
    )
    found = re.search(rf"{named} \((\S+) dB\)\.", message_of(result, "mixer"))
    assert found
    if level_db:
        assert float(found[1]) == pytest.approx(level_db, abs=1.5)
    assert set(codes(result)) <= {"mixer", "model-mismatch"}
    assert not re.search("clock|wander", str(result.findings))


def test_a_tone_that_spares_the_soundings_does_not_hide_a_bad_clock():
    faulty = {"offset_ppm": 6.5, "q1_s": 2e-21, "transmit_faults": {"lo_leakage_dbfs": -35}}
    result = result_of(transmitters=senders({}, faulty, {}))
    assert "LO leakage of tx2" in message_of(result, "mixer")
    assert "the clock of tx2" in message_of(result, "model-mismatch")
    assert "LO" not in message_of(result, "model-mismatch")


def test_the_skirt_of_a_wandering_carrier_is_no_mixers_product():
    config = small_config(
        transmitters_ppm=(0.225, -0.11, 1),
        receivers_ppm=(0, -1),
        carrier_hz=143e6,
        rate_hz=25e3,
        clock={"q1_s": 1.4e-21, "q2_hz": 6e-18},
    )
    assert run_array(config, duration_s=10).findings == []


def test_a_tone_at_the_master_is_not_taken_for_an_amplifiers_distortion():
    result = result_of(6, receivers=receivers({"receive_faults": {"lo_leakage_dbfs": -60}}))
    assert result.amplifiers == {}
    assert result.null_db < -35


def test_absent_transmitters_do_not_cloud_the_forecast():
    array = SteppedArray(small_config(transmitters_ppm=(1, -1, 2, -2), network={"loss": 0.1}))
    for name in ("tx3", "tx4"):
        array.ask(node_out=name)
    array.run(3.0)
    status = array.run(1.0)
    assert status.forecast_null_db < -30
    assert status.forecast_beam_db == pytest.approx(status.ideal_beam_db, abs=0.05)


@pytest.mark.parametrize("update_period_s", [0.05, 0.025])
def test_weights_made_before_late_soundings_are_forecast_as_such(update_period_s):
    """With its own filter, a null's links know nothing newer than its own last soundings."""
    changes = {"tracker": "local", "update_period_s": update_period_s, "lead_s": 0.005}
    config = small_config(**WHITE, **changes, network={"delay_s": 0.8 * update_period_s})
    array = SteppedArray(config)
    array.run(2.0)
    status = array.run(0.5)
    usages = [health.usage for health in array.said(TransmitterHealth, "tx1")]
    issued = {weights.time_s: weights for weights in array.said(Weights)}
    ages_s = [
        age_s + issued[time_s].late_frames[1] * update_period_s
        for usage in usages
        for age_s, time_s in zip(usage.ages_s, usage.weights_s, strict=True)
        if time_s in issued
    ]
    walk_rad2 = (2 * np.pi * 900e6) ** 2 * WHITE["clock"]["q1_s"] * np.mean(ages_s)
    assert 0 < status.forecast_null_db - 10 * np.log10(walk_rad2) < 1  # noise adds a little


def test_a_null_under_the_noise_is_called_a_bound():
    air = {"channel": {"gain_db": [[-20] * 3, [-40] * 3]}}
    result = result_of(4, payload={"kind": "qpsk"}, simulation=air, **{"clock": QUIET["clock"]})
    assert "rx2" in message_of(result, "noise-floor")


def test_a_receivers_own_doppler_is_not_taken_for_an_echo():
    receivers = [
        {"name": "rx1", "role": "beam", "simulated": {"position_m": [0, 1e4, 0]}},
        {"name": "rx2", "role": "null", "simulated": {"position_m": [1e4, 0, 0]}},
    ]
    places = [{"position_m": [0, n, 0], "velocity_m_s": [7 * (n == 0), 0, 0]} for n in range(3)]
    config = small_config(
        transmitters=senders(*places),
        receivers=receivers,
        update_period_s=0.05,
        simulation={"reference_m": 1e4},
    )
    array = SteppedArray(config)
    array.run(3.0)
    hz = np.reshape([link.frequency_hz for link in array.run(0.1).links], (2, 3))
    apart_hz = hz[1] - hz[0]
    assert apart_hz[0] - apart_hz[1] == pytest.approx(7 / 3e8 * 900e6, abs=0.5)
