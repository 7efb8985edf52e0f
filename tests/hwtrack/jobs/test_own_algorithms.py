"""Plug-in precoders and trackers in the live loop."""

import functools

import numpy as np
import pytest

import hwtrack
from hwtrack.closed_loop.messages import TransmitterHealth, Weights
from tests.support.loop import EXAMPLES, Recorder, small_config

pytestmark = pytest.mark.slow
OWN = EXAMPLES / "own_algorithms.py"


def test_the_examples_steer_the_loop():
    config = small_config()
    usual = hwtrack.run_array(config, duration_s=4)
    softer = hwtrack.run_array(config, duration_s=4, precoder=f"{OWN}:regularized")
    assert softer.beam_db > usual.beam_db
    assert softer.null_db > usual.null_db + 6
    simple = hwtrack.run_array(config, duration_s=4, tracker=f"{OWN}:AlphaBeta")
    assert simple.null_db < -20
    assert simple.null_db != usual.null_db
    same = functools.partial(hwtrack.ArrayTracker, robust=True)
    again = hwtrack.run_array(config, duration_s=4, tracker=same, precoder=hwtrack.zero_force)
    assert again.null_db == pytest.approx(usual.null_db, abs=1e-3)


@pytest.mark.parametrize(("limit", "largest"), [("total", 3**-0.5), ("each", 1.0)])
def test_power_limits_bind_a_plug_in(limit, largest):
    class Greedy:
        def __call__(self, prediction, beams, nulls, **limits):
            return 1e200 * prediction.channel[0].conj() / prediction.magnitude[0]

    heard = Recorder()
    hwtrack.run_array(
        small_config(power_limit=limit), duration_s=3, precoder=Greedy, audience=heard
    )
    last = [each for each in heard.messages if isinstance(each, Weights)][-1]
    assert [weight.amplitude for weight in last.weights] == pytest.approx([largest] * 3)


class Breaks(hwtrack.ArrayTracker):
    calls = 0

    def update(self, *arguments, **grids):
        self.calls += 1
        return 1 / 0 if self.calls > 25 else super().update(*arguments, **grids)


def nan_after_a_while():
    calls = iter(range(10**6))

    def precoder(*arguments, **limits):
        return hwtrack.zero_force(*arguments, **limits).weights * (np.nan if next(calls) > 9 else 1)

    return precoder


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ({"precoder": nan_after_a_while()}, "precoder returned NaN"),
        ({"tracker": Breaks}, r"Breaks raised ZeroDivisionError.*test_own_algorithms.py, line"),
    ],
)
def test_a_failure_mutes_the_array_and_keeps_the_run(choice, cause, tmp_path):
    heard = Recorder()
    with pytest.raises(hwtrack.PluginError, match=cause):
        hwtrack.run_experiment(
            small_config(), duration_s=60, output=tmp_path, viewers=heard, **choice
        )
    powers = [each.power for each in heard.messages if isinstance(each, TransmitterHealth)]
    assert max(powers) > 0
    assert powers[-6:] == [0] * 6
    assert hwtrack.load_array_run(tmp_path).findings[0]["code"] == "plug-in"
    assert "was muted" in (tmp_path / "report.html").read_text()


def test_a_wrong_shape_or_name_is_explained():
    with pytest.raises(hwtrack.PluginError, match=r"shape \(2,\), where \(3,\)"):
        hwtrack.run_array(small_config(), precoder=lambda *_, **limits: [1, 1])
    for choice, cause in [
        ("best", "Choose unified"),
        ("no.py:f", "no file"),
        (f"{OWN}:f", "no 'f'"),
    ]:
        with pytest.raises(ValueError, match=cause):
            hwtrack.run_array(small_config(), tracker=choice)


def test_a_configuration_imports_no_code():
    with pytest.raises(ValueError, match="precoder"):
        small_config(precoder=f"{OWN}:regularized")
