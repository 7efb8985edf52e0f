import json
from pathlib import Path

import pytest

from calibration.clock import ClockModel
from calibration.profile import Profile
from hwtrack.closed_loop.loading import config_from_table, load_array_config
from hwtrack.closed_loop.messages import KINDS
from hwtrack.closed_loop.running.world import software_bench, true_channel
from hwtrack.runtime.messaging.wire import Decoder
from hwtrack.sources.profiles import save_profile
from tests.support.arrays import profile_of
from tests.support.loop import EXAMPLES, small_config, small_table

STORED = Path(__file__).parent / "stored"
BEAM = {"name": "rx", "role": "beam"}


def test_version_1_opens_whole():
    config = load_array_config(STORED / "array-1.toml")
    mast, base = config.nodes
    assert (config.frames_per_update, config.frame.slot_s, config.master) == (4, 1e-3, "base")
    assert Path(config.network.keys) == STORED / "keys"
    assert config.oscillator_of(mast) == ClockModel(3e-21, 4e-20)
    assert isinstance(config.oscillator_of(base), Profile)
    assert (mast.gain_db, mast.simulated.offset_ppm, mast.motion.jerk_m2_s5) == (10, 1.5, 0.01)


def test_messages_of_version_1_are_read_whole():
    lines = (STORED / "messages-1.jsonl").read_bytes().splitlines()
    messages = [Decoder(KINDS).decode(line) for line in lines]
    assert {type(message) for message in messages} == set(KINDS)
    for line, message in zip(lines, messages, strict=True):
        assert set(json.loads(line)) <= {"type", *message.__struct_fields__}


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"version": None}, "`version`"),
        ({"version": 2}, "newer hwtrack"),
        ({"carier_hz": 1}, "unknown key `carier_hz`"),
        ({"carrier_hz": "900MHz"}, "`carrier_hz`"),
        ({"carrier_hz": float("inf")}, "`carrier_hz`"),
        ({"tracker": "best"}, "`tracker`"),
        ({"amplitude": 0.9}, "`amplitude`"),
        ({"network": {"loss": 20}}, "`network.loss`"),
        ({"clock": {"q1_s": 1e-21}}, "missing key `q2_hz`"),
        ({"clock": None}, r"`transmitters\[0\]` needs a `clock`"),
        ({"transmitters": []}, "`transmitters`"),
        ({"receivers": [{"name": "rx", "role": "bean"}]}, r"`receivers\[0\].role`"),
        ({"receivers": [{"name": "rx", "role": "null"}]}, 'role = "beam"'),
        ({"receivers": [BEAM | {"name": "tx2"}]}, "`name` 'tx2'"),
        ({"receivers": [BEAM | {"name": "a b"}]}, r"`receivers\[0\].name`"),
        ({"receivers": [BEAM | {"radio": "uhd:addr=127.0.0.2"}]}, r"`receivers\[0\].radio`"),
        ({"receivers": [BEAM | {"profile": "absent.json"}]}, r"`receivers\[0\].profile`"),
        ({"receivers": [BEAM | {"simulated": {"ppm": 1}}]}, r"`receivers\[0\].simulated`"),
        ({"transmitters_ppm": (0,)}, "as many `transmitters` as `receivers`"),
        ({"sounding": {"period_s": 0.03}}, "multiple of `sounding.period_s`"),
        ({"sounding": {"period_s": 0.4}}, "multiple of `sounding.period_s`"),
        ({"sounding": {"slot_s": 1e-4}}, "`sounding.slot_s` must span"),
        ({"update_period_s": 0.005}, "over half of each frame"),
        ({"rate_hz": 1e4, "lead_s": 0.002}, "`lead_s`"),
        ({"transmitters": [{"name": "a", "motion": {}}], "receivers": [BEAM]}, '"individual"'),
    ],
)
def test_a_mistake_is_reported_with_its_key(changes, named):
    with pytest.raises(ValueError, match=f"small.toml.*{named}"):
        small_config(**changes)


def test_a_links_profile_is_halved_only_on_request(tmp_path):
    save_profile(profile_of(ClockModel(2e-21, 4e-22)), tmp_path / "link.json")
    table = small_table(receivers=[BEAM | {"profile": "link.json"}])
    with pytest.raises(ValueError, match="halve_links = true"):
        config_from_table(table, tmp_path / "array.toml")
    config = config_from_table(table | {"halve_links": True}, tmp_path / "array.toml")
    assert config.receivers[0].profile == str(tmp_path / "link.json")


def test_software_n210s_get_the_clocks_and_channel_of_the_file():
    config = load_array_config(EXAMPLES / "array-n210.toml")
    bench = software_bench(config, seed=0)
    assert [radio.address for radio in bench.radios] == [f"127.0.0.{100 + n}" for n in range(5)]
    assert bench.radios[1].oscillator.clock == ClockModel(3.02e-21, 6.31e-18)
    assert bench.radios[1].oscillator.offset_ppm == -3.4
    assert len(bench.links) == true_channel(config).size == 6
