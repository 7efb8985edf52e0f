"""How a leaderless array came to agree."""

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from hwtrack.consensus.run import ConsensusRun
from hwtrack.report.style import BLACK, new_figure

if TYPE_CHECKING:
    from hwtrack.consensus.sampled.score import SampledConsensus


def consensus_figure(run: ConsensusRun) -> Figure:
    figure, (axis,) = new_figure()
    axis.plot(run.spread_deg(), label="All remaining nodes")
    groups = [group for group in run.groups if len(group) > 1]
    for group in groups if len(run.groups) > 1 else []:
        axis.plot(run.spread_deg(group), label=f"The {len(group)} nodes with node {group[0]}")
    axis.axhline(math.degrees(run.network.floor_rad), color=BLACK, ls=":", label="Floor")
    axis.set(xlabel="Iterations", ylabel="Spread of total phase (°)", yscale="log")
    axis.set_title(f"{run.network.algorithm}, {run.network.nodes} nodes, simulated as states")
    axis.legend(frameon=False)
    return figure


def sampled_figure(run: "SampledConsensus") -> Figure:
    figure, (axis,) = new_figure()
    axis.plot(run.spread_deg, label="Measured at the receiver")
    axis.plot(run.believed_deg, lw=0.8, label="As the members believe")
    axis.axhline(run.floor_deg, color=BLACK, ls=":", label="Floor")
    members = len(run.config.member_names)
    if (short := run.members < members).any():
        shading = {"transform": axis.get_xaxis_transform(), "color": BLACK, "alpha": 0.08, "lw": 0}
        axis.fill_between(np.arange(len(short)), 1, where=short, label="Members absent", **shading)
    axis.set(xlabel=f"Iterations of {run.config.update_period_s:g} s", yscale="log")
    axis.set_ylabel("Spread of phase (°)")
    axis.set_title(f"{run.config.consensus.algorithm}, {members} radios, from samples")
    axis.legend(frameon=False)
    return figure
