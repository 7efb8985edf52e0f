"""How a leaderless array came to agree."""

import math

from matplotlib.figure import Figure

from hwtrack.consensus.run import ConsensusRun
from hwtrack.report.style import BLACK, new_figure


def consensus_figure(run: ConsensusRun) -> Figure:
    figure, (axis,) = new_figure()
    axis.plot(run.spread_deg(), label="All remaining nodes")
    groups = [group for group in run.groups if len(group) > 1]
    for group in groups if len(run.groups) > 1 else []:
        axis.plot(run.spread_deg(group), label=f"The {len(group)} nodes with node {group[0]}")
    axis.axhline(math.degrees(run.network.floor_rad), color=BLACK, ls=":", label="Floor")
    axis.set(xlabel="Iterations", ylabel="Spread of total phase (°)", yscale="log")
    axis.set_title(f"{run.network.algorithm}, {run.network.nodes} nodes")
    axis.legend(frameon=False)
    return figure
