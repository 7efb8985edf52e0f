"""David and Brown, Figures 1 and 3 to 11: two N210s, from samples to beam and null."""

import math
from typing import Any

import numpy as np

from calibration.clock import ClockModel
from drivers.units import with_prefix
from hwtrack.studies.runner import Runner
from hwtrack.studies.single_link.experiment import LinkExperiment, SingleLinkParameters, measure
from hwtrack.studies.single_link.figures import all_figures
from hwtrack.studies.study import Claim, Reproduction, Study
from hwtrack.tracking.forecast import beam_gain, null_power, steady_variance_s2

_CLAIMED_RMS_DEG = 25.0
_CLOSE = 0.15
_DOUBLED = (
    "Table 1 is for one oscillator, and a link has two. With q doubled, as the paper's own model "
    "requires, its figures at 15 MHz do not follow. Undoubled, the table gives {:.1f}° to {:.1f}°."
)


def run(parameters: SingleLinkParameters, runner: Runner) -> Reproduction:
    if runner.trials < 2:
        raise ValueError("This study needs two trials or more: one for each column of Table 1.")
    shares = np.linspace(0, 1, runner.trials).tolist()
    seeds = np.random.default_rng(runner.seed).integers(2**62, size=(2, runner.trials)).tolist()
    experiments = [
        LinkExperiment(parameters, band, share, seeds[band][trial])
        for band in (0, 1)
        for trial, share in enumerate(shares)
    ]
    results = runner.map("Simulating and tracking radios", measure, experiments)
    ends = [0, runner.trials - 1, runner.trials, -1]
    table = [_table_row(experiments[i], results[i]) for i in ends]
    low, high = results[: runner.trials], results[runner.trials :]
    figures = all_figures(low, high, parameters)
    warnings = [warning for result in results for warning in result.pop("warnings")]
    claims = _tracking_claims(table) + _fit_claims(low)
    return Reproduction(figures, {"table": table, "experiments": results}, claims, warnings)


def _table_row(experiment: LinkExperiment, result: dict[str, Any]) -> dict[str, Any]:
    """The steady state just before an update, from a column of Table 1 and as measured."""
    scale2, count = (math.tau * experiment.carrier_hz) ** 2, experiment.parameters.transmitters

    def variance_rad2(clock: ClockModel) -> float:
        r_s2 = experiment.r_rad2 / scale2
        return scale2 * float(steady_variance_s2(clock, r_s2, experiment.update_period_s))

    link_rad2 = variance_rad2(experiment.oscillator.scaled(2))
    return {
        "carrier_hz": experiment.carrier_hz,
        "update_period_s": experiment.update_period_s,
        "column": "max" if experiment.share else "min",
        "rms_deg": math.degrees(math.sqrt(link_rad2)),
        "beam_loss_db": 10 * math.log10(count / beam_gain(link_rad2, count)),
        "null_db": 10 * math.log10(null_power(link_rad2)),
        "undoubled_rms_deg": math.degrees(math.sqrt(variance_rad2(experiment.oscillator))),
        "measured_rms_deg": float(result["tracking"]["measured_rms_deg"][-1]),
        "fitted_rms_deg": float(result["tracking"]["model_rms_deg"][-1]),
    }


def _tracking_claims(table: list[dict[str, Any]]) -> list[Claim]:
    note = _DOUBLED.format(*(row["undoubled_rms_deg"] for row in table[:2]))
    claims = []
    for row in table:
        met = row["rms_deg"] < _CLAIMED_RMS_DEG
        subject = f"RMS error, {_setting(row)}, Table 1 {row['column']}"
        ours = f"{row['rms_deg']:.2f}° (measured {row['measured_rms_deg']:.1f}°)"
        claims.append(Claim(subject, "Under 25°", ours, met, "" if met else note))
    for least, most in (table[:2], table[2:]):
        met = most["beam_loss_db"] < 1
        ours = f"{least['beam_loss_db']:.3f} to {most['beam_loss_db']:.3f} dB"
        claims.append(
            Claim(f"Beam loss, {_setting(most)}", "Under 1 dB", ours, met, "" if met else note)
        )
        met = most["null_db"] < -5
        ours = f"{least['null_db']:.2f} to {most['null_db']:.2f} dB"
        claims.append(
            Claim(f"Null, {_setting(most)}", "-5 dB or deeper", ours, met, "" if met else note)
        )
    ratios = [row["measured_rms_deg"] / row["fitted_rms_deg"] for row in table]
    ours, met = f"{min(ratios):.2f} to {max(ratios):.2f}", all(abs(r - 1) < _CLOSE for r in ratios)
    note = "The simulated clocks follow the model by construction. Real ones often do not."
    return [*claims, Claim("Measured over predicted error", "Close to 1", ours, met, note)]


def _fit_claims(results: list[dict[str, Any]]) -> list[Claim]:
    def worst_errors(method: str) -> list[float]:
        return [
            max(
                abs(getattr(result[method], name).value / result["truth"][name] - 1)
                for result in results
            )
            for name in ("r_s2", "q1_s", "q2_hz")
        ]

    plain, best = worst_errors("least_squares_fit"), worst_errors("fit")
    listed = [", ".join(f"{error:.1%}" for error in errors) for errors in (plain, best)]
    return [
        Claim(
            "Worst error of least squares in r, q1, q2",
            "q1 is the hard one",
            listed[0],
            plain[1] == max(plain),
            "Plain least squares gives the few long taus full weight, and does not know that "
            f"points are averages. The likelihood fit, which tracking uses, is off by {listed[1]}.",
        )
    ]


def _setting(row: dict[str, Any]) -> str:
    return f"{with_prefix(row['carrier_hz'], 'Hz')}, {with_prefix(row['update_period_s'], 's')}"


STUDY = Study(
    paper="David and Brown, Modeling and Tracking Phase and Frequency Offsets in Low-Precision "
    "Clocks",
    parameters=SingleLinkParameters,
    run=run,
    default_trials=2,
    full_trials=5,
)
