"""What the paper says, beside the study's numbers."""

import math
from typing import Any

import numpy as np

from hwtrack.studies.study import Claim
from hwtrack.studies.unified.covariances import RELATIONS


def claims(numbers: dict[str, Any]) -> list[Claim]:
    return [
        _tracking(numbers["figure_3"]),
        *_large_arrays(numbers),
        *_beams_and_nulls(numbers["figure_7"]),
    ]


def _tracking(numbers: dict[str, Any]) -> Claim:
    phase, frequency = np.mean(numbers["measured"] / numbers["stated"], axis=0)
    above = numbers["stated"][-1, 0] / numbers["steady"][0] - 1
    return Claim(
        "Figure 3: real variances",
        "as the filter states",
        f"{phase:.2f} and {frequency:.2f} times that",
        bool(max(abs(phase - 1), abs(frequency - 1)) < 0.1),
        f"For phase and frequency. The steady state is neared only as 1/k: after "
        f"{numbers['updates'][-1]} updates the phase variance is still {above:.1%} above it.",
    )


def _large_arrays(numbers: dict[str, Any]) -> list[Claim]:
    limits, sweeps = numbers["table_1"]["limit"], (numbers["figure_4"], numbers["figure_5"])
    gaps = [
        max(
            np.max(np.abs(sweep[name][-1] - limits[name]) / limits["same_link"])
            for name in RELATIONS
        )
        for sweep in sweeps
    ]
    largest_rad2 = max(sweep["same_link"][:, 0].max() for sweep in sweeps)
    link_deg = math.degrees(math.sqrt(limits["same_link"][0]))
    node_deg = link_deg / math.sqrt(2)
    return [
        Claim(
            "Table I: all 12 elements",
            "tend to 2p, p or 0",
            f"within {max(gaps):.1%} at {sweeps[0]['transmitters'][-1]} transmitters",
            bool(max(gaps) < 0.03),
        ),
        Claim(
            "Figures 4, 5: η = 1 against 0.2",
            "converges sooner",
            f"{gaps[1]:.1%} against {gaps[0]:.1%}",
            bool(gaps[1] < gaps[0]),
        ),
        Claim(
            "Figures 4, 5: phase variance",
            "at most 0.06 rad²",
            f"at most {largest_rad2:.3f} rad²",
            bool(largest_rad2 <= 0.06),
        ),
        Claim(
            "Figure 6: phase error",
            "under 10°",
            f"a node {node_deg:.2f}°, a link {link_deg:.2f}°",
            link_deg < 10,
            "The paper's figure is √p(1,1), one node's part; a link has 2p. Its good and poor "
            "crystals are not marked, since the text gives no values for them.",
        ),
    ]


def _beams_and_nulls(numbers: dict[str, Any]) -> list[Claim]:
    beam_db, null_db = numbers["settled_beam_db"], numbers["settled_null_db"]
    first_db = numbers["beam_db"]["unified"][0, 1:].mean()
    losses_db = [np.max(beam_db["known"] - beam_db[kind]) for kind in ("unified", "individual")]
    advantage_db = null_db["individual"] - null_db["unified"]
    return [
        Claim(
            "Figure 7: the first period",
            "incoherent",
            f"beam {first_db:.1f} dB",
            bool(abs(first_db) < 2),
        ),
        Claim(
            "Figure 7: settled beam",
            "near 7.8 dB, for both trackers",
            f"{beam_db['unified'].mean():.2f} and {beam_db['individual'].mean():.2f} dB",
            bool(max(losses_db) < 0.3),
            f"Unified and individual. Known channels give {beam_db['known'].mean():.2f} dB in "
            "these trials.",
        ),
        Claim(
            "Figure 7: unified nulls, at an update",
            "3 to 4 dB deeper",
            f"{advantage_db[0]:.1f} dB deeper",
            bool(2.7 <= advantage_db[0] <= 4.3),
        ),
        Claim(
            "Figure 7: the same, before the next",
            "3 to 4 dB deeper",
            f"{advantage_db[-1]:.1f} dB deeper",
            bool(2.7 <= advantage_db[-1] <= 4.3),
            "Between updates the transmitters' clocks wander, and no tracker can foresee that.",
        ),
    ]
