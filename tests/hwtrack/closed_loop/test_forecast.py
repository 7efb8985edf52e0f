import numpy as np
import pytest

from hwtrack.closed_loop.forecast.ages import AgeCurve, AgedOutlook, age_grid_s, mixed
from hwtrack.closed_loop.forecast.issued import Issues, mixture_null
from hwtrack.closed_loop.forecast.steady import SteadyFilters
from hwtrack.closed_loop.messages import Forecast, Leak, Outlook, Weight, Weights

SPAN_S = 0.01, 1.0


def test_a_steady_filter_has_the_errors_of_table_1():
    strengths = 2 * np.array([[1.4e-22, 3.02e-21], [2.62e-18, 6.31e-18]]) * (2e6 * np.pi * 15) ** 2
    filters = SteadyFilters(strengths, np.array([1.6e-8, 3.3e-8]), 2.0)
    assert np.degrees(filters.variance_rad2(2.0) ** 0.5) == pytest.approx(
        [27.575, 42.804], abs=2e-3
    )
    half_rad2 = filters.part_rad2(strengths / 2, np.array([2.0]))[0]
    assert half_rad2 == pytest.approx(filters.variance_rad2(2.0) / 2, rel=1e-4)


def test_five_ages_give_a_whole_curve():
    def variance(age_s):
        return 1e-4 + 0.03 * age_s + age_s**2 + 50 * age_s**3

    ages_s = np.geomspace(*SPAN_S, 50)
    curve = AgeCurve(SPAN_S, variance(age_grid_s(*SPAN_S)))
    assert curve.at(ages_s) == pytest.approx(variance(ages_s), rel=0.03)


@pytest.mark.parametrize("ages_s", [(0.1, 0.1, 0.1), (0.05, 0.05, 0.3), (0.1, 0.1, np.nan)])
def test_weights_of_different_ages_against_random_walks(ages_s):
    """Each transmitter holds the phase that its link to the master had so long ago."""
    random, rate = np.random.default_rng(0), 0.02
    walks = random.standard_normal((4, 40_000, 6)).cumsum(axis=2) * np.sqrt(0.05 * rate)
    arriving = [
        np.exp(1j * (2 * np.pi * k / 3 + (walks[k] - walks[3])[:, round(age_s / 0.05) - 1]))
        for k, age_s in enumerate(ages_s)
        if np.isfinite(age_s)
    ]
    grid_s, ages_s = age_grid_s(*SPAN_S), np.array(ages_s)[:, None]
    outlook = Outlook(
        age_span_s=SPAN_S,
        variance_rad2=[[2 * rate * age_s] * 3 for age_s in grid_s],
        beam=(),
        null=tuple(1 - np.exp(-rate * grid_s)),
    )
    expected = mixed(AgedOutlook(outlook).alone([[0], [1], [2]], ages_s, 2 * rate * ages_s))["null"]
    assert expected == pytest.approx(np.mean(abs(sum(arriving)) ** 2) / len(arriving), rel=0.03)


@pytest.mark.parametrize("held", [("new", "old", "new"), ("old", None, "new"), ("new",) * 3])
def test_a_mixture_of_weights_against_the_power_on_drawn_channels(held):
    """Each set of weights nulls the channel, but their sizes differ, so no mixture does."""
    random, variance_rad2 = np.random.default_rng(0), 0.01
    channel = np.array([1.0, 0.5, 2.0]) * np.exp([0.3j, 2j, -1j])
    weights = {
        "old": np.array([1, 1.3j, -1 - 1.3j]) / channel,
        "new": np.array([1, 1j, -1 - 1j]) / channel,
    }
    issues, header = Issues(streams=1), {"boot": 1, "count": 1, "epoch": 1, "time_s": 0.1}
    for name, null in (("old", 3 * variance_rad2), ("new", variance_rad2)):
        fields = [
            Weight(amplitude=abs(w), phase_rad=np.angle(w), frequency_hz=n, until_s=9, tuning=1)
            for n, w in enumerate(weights[name])
        ]
        issues.add_weights(Weights(sender=name, **header, weights=fields))
        leak = Leak(receiver=0, null=(null,) * 5, magnitude=abs(channel).tolist())
        outlook = Outlook(age_span_s=SPAN_S, variance_rad2=[], beam=(), null=(), leaks=(leak,))
        grids = {
            "phase_rad": [np.angle(channel)],
            "sd_rad": [],
            "error_rad": [],
            "error_sd_rad": [],
        }
        issues.add_forecast(Forecast(sender=name, **header, **grids, outlook=outlook))
    uses = {n: name and issues.use(name, 0.1, age_s=0.3) for n, name in enumerate(held)}
    sent = np.array([weights[name][n] if name else 0 for n, name in enumerate(held)])
    drawn = channel * np.exp(1j * random.normal(0, variance_rad2**0.5, (100_000, 3)))
    expected = np.mean(abs(drawn @ sent) ** 2) / np.sum(abs(channel * sent) ** 2)
    assert mixture_null(uses) == pytest.approx(expected, rel=0.02)
