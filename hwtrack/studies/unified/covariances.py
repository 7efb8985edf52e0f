"""The steady-state results: Figures 4 to 6 and Table I."""

import math
from typing import Any

import numpy as np

from calibration.arrays import Floats
from calibration.clock import ClockModel
from hwtrack.arrays.steady import array_steady_state, large_array_covariance
from hwtrack.studies.unified.parameters import UnifiedParameters

# A second link, as (receiver, transmitter), and how many nodes it shares with link (0, 0).
RELATIONS = {
    "same_link": ((0, 0), 2),
    "same_receiver": ((0, 1), 1),
    "same_transmitter": ((1, 0), 1),
    "neither": ((1, 1), 0),
}
ELEMENTS = {"phase": (0, 0), "phase_frequency": (0, 1), "frequency": (1, 1)}
_TRANSMITTERS = (10, 15, 20, 30, 40, 50, 75, 100, 150, 200, 250, 300)


def steady_elements(
    parameters: UnifiedParameters, transmitters: int, receivers: int
) -> dict[str, Floats]:
    """Table I's twelve elements: for each relation, those of `ELEMENTS`."""
    steady = array_steady_state(
        [parameters.clock] * transmitters,
        [parameters.clock] * receivers,
        parameters.r_rad2,
        parameters.carrier_hz,
        parameters.update_period_s,
    )
    return {name: _elements(steady.between((0, 0), link)) for name, (link, _) in RELATIONS.items()}


def limit_elements(parameters: UnifiedParameters) -> dict[str, Floats]:
    p = large_array_covariance(parameters.clock, parameters.carrier_hz, parameters.update_period_s)
    return {name: shared * _elements(p) for name, (_, shared) in RELATIONS.items()}


def against_size(parameters: UnifiedParameters, receivers_per_transmitter: float) -> dict[str, Any]:
    rows = [
        steady_elements(parameters, count, round(count * receivers_per_transmitter))
        for count in _TRANSMITTERS
    ]
    columns = {name: np.array([row[name] for row in rows]) for name in RELATIONS}
    return {"transmitters": _TRANSMITTERS, **columns}


def against_clock(parameters: UnifiedParameters) -> dict[str, Floats]:
    """√p(1,1) in degrees, with a row for each q2."""

    def sd_deg(q1_s: float, q2_hz: float) -> float:
        clock = ClockModel(q1_s, q2_hz)
        p = large_array_covariance(clock, parameters.carrier_hz, parameters.update_period_s)
        return math.degrees(math.sqrt(p[0, 0]))

    white_s, walk_hz = np.logspace(-24, -17, 29), np.logspace(-26, -17, 37)
    grid = np.array([[sd_deg(q1_s, q2_hz) for q1_s in white_s] for q2_hz in walk_hz])
    return {"q1_s": white_s, "q2_hz": walk_hz, "sd_deg": grid}


def _elements(block: Floats) -> Floats:
    return np.array([block[index] for index in ELEMENTS.values()])
