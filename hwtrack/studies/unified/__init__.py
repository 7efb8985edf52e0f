"""Brown, Wang and Dasgupta: Figures 3 to 7 and Table I."""

from typing import Any

import numpy as np

from hwtrack.studies.runner import Runner
from hwtrack.studies.study import Reproduction, Study
from hwtrack.studies.unified import covariances, figures, trials
from hwtrack.studies.unified.claims import claims
from hwtrack.studies.unified.parameters import UnifiedParameters

_BATCH = 10


def run(parameters: UnifiedParameters, runner: Runner) -> Reproduction:
    limits = covariances.limit_elements(parameters)
    size = parameters.transmitters, parameters.receivers
    numbers: dict[str, Any] = {
        "figure_3": _convergence(parameters, runner),
        "figure_4": covariances.against_size(parameters, 0.2),
        "figure_5": covariances.against_size(parameters, 1.0),
        "figure_6": covariances.against_clock(parameters),
        "figure_7": beam_and_null(parameters, runner),
        "table_1": {
            "elements": list(covariances.ELEMENTS),
            "steady": covariances.steady_elements(parameters, *size),
            "limit": limits,
        },
    }
    drawn = {
        "figure-3": figures.convergence(numbers["figure_3"]),
        "figure-4": figures.against_size(numbers["figure_4"], limits, "with Nr = Nt/5"),
        "figure-5": figures.against_size(numbers["figure_5"], limits, "with Nr = Nt"),
        "figure-6": figures.against_clock(numbers["figure_6"], parameters),
        "figure-7": figures.beam_and_null(numbers["figure_7"]),
    }
    return Reproduction(drawn, numbers, claims(numbers))


def _convergence(parameters: UnifiedParameters, runner: Runner) -> dict[str, Any]:
    (columns,) = runner.simulate("Tracking", trials.prediction_errors, [parameters], _BATCH)
    size = 2 * parameters.transmitters, 2 * parameters.receivers
    return {
        "size": size,
        "updates": np.arange(2, parameters.updates + 1),
        "measured": columns["measured"].mean(axis=0),
        "stated": columns["stated"][0],
        "steady": covariances.steady_elements(parameters, *size)["same_link"][[0, 2]],
    }


def beam_and_null(parameters: UnifiedParameters, runner: Runner) -> dict[str, Any]:
    """Mean powers by update and instant, and by instant over the last quarter of the updates."""
    (columns,) = runner.simulate("Steering", trials.received_powers, [parameters], _BATCH)
    updates = np.arange(parameters.updates)[:, None]
    numbers: dict[str, Any] = {
        "time_s": parameters.update_period_s * (updates + trials.SHARES_OF_PERIOD),
        "ideal_beam_db": 10 * np.log10(parameters.transmitters - parameters.receivers + 1),
    }
    for index, name in enumerate(("beam_db", "null_db")):
        means = {kind: powers[..., index].mean(axis=0) for kind, powers in columns.items()}
        if name == "null_db":
            del means["known"]  # nothing but rounding
        numbers[name] = {kind: 10 * np.log10(mean) for kind, mean in means.items()}
        numbers[f"settled_{name}"] = {
            kind: 10 * np.log10(mean[-(parameters.updates // 4) :].mean(axis=0))
            for kind, mean in means.items()
        }
    return numbers


STUDY = Study(
    paper="Brown, Wang and Dasgupta, Channel State Tracking for Large-Scale Distributed MIMO "
    "Communication Systems",
    parameters=UnifiedParameters,
    run=run,
    default_trials=200,
    full_trials=2000,
)
