"""Rashid and Nanzer, Figures 1 to 3: four ways for an array to agree without a leader."""

import math
from itertools import islice
from typing import Annotated, Any

import msgspec
import numpy as np
from matplotlib.figure import Figure
from msgspec import Meta

from calibration.arrays import Floats
from hwtrack.consensus.batch import iterate
from hwtrack.consensus.graph import metropolis_weights, random_graph
from hwtrack.consensus.node import FUSIONS, Algorithm
from hwtrack.consensus.oscillators import DRAWS, Conditions, about_mean_rad, spread_rad
from hwtrack.consensus.run import iterations_to_agree, settled
from hwtrack.report import style
from hwtrack.studies.runner import Columns, Runner
from hwtrack.studies.study import Claim, Reproduction, Study

Size = Annotated[int, Meta(ge=2, le=2000)]
Share = Annotated[float, Meta(gt=0, le=1)]
_STRONGER = "HA-DKF, stronger signal"
# KF-HCMCI coincides with DKF, so it is drawn as dashes on top.
_LINES: dict[str, dict[str, Any]] = {
    "DKF": {"color": style.ORANGE, "lw": 2.5},
    "KF-HCMCI": {"color": style.RED, "ls": "--"},
    "KF-DFPC": {"color": style.GREEN},
    "HA-DKF": {"color": style.BLUE, "lw": 2},
    _STRONGER: {"color": style.PURPLE, "ls": "-."},
}


class ConsensusParameters(Conditions, frozen=True, kw_only=True):
    nodes: Annotated[tuple[Size, ...], Meta(description="Array sizes")] = (20, 40, 60, 80, 100)
    connectivity: Annotated[tuple[Share, ...], Meta(description="Shares of all possible links")] = (
        0.2,
        0.5,
    )
    stronger_snr_db: Annotated[
        float, Meta(ge=-60, le=100, description="A second SNR, for HA-DKF")
    ] = 10.0
    iterations: Annotated[
        int, Meta(ge=10, le=100_000, description="The residual is the mean of the last fifth")
    ] = 150


def run(parameters: ConsensusParameters, runner: Runner) -> Reproduction:
    sizes = sorted(set(parameters.nodes))
    cases = [(parameters, n, c) for c in dict.fromkeys(parameters.connectivity) for n in sizes]
    results = runner.simulate("Consensus trials", _trials, cases, batch=20)
    networks = [
        {
            "nodes": nodes,
            "connectivity": connectivity,
            "algorithms": {name: _summary(name, spreads) for name, spreads in result.items()},
        }
        for (_, nodes, connectivity), result in zip(cases, results, strict=True)
    ]
    floor_deg = math.degrees(parameters.floor_rad)
    first = networks[: len(sizes)]  # those of the first connectivity
    traces = _one_trial(parameters, sizes[-1], runner.seed)
    figures = {
        "figure-1": _figure_of_nodes(traces),
        "figure-2": _figure_of_sizes(parameters, networks, floor_deg),
        "figure-3": _figure_of_speed([first[i] for i in sorted({0, len(first) // 2})], floor_deg),
    }
    numbers = {"floor_deg": floor_deg, "networks": networks, "one_trial": traces}
    return Reproduction(figures, numbers, _claims(first, floor_deg))


def _states(
    algorithm: Algorithm,
    parameters: ConsensusParameters,
    weights: Floats,
    seed: int,
    iterations: int,
) -> Floats:
    """Frequencies and phases, as (2, iterations, ..., nodes)."""
    random, shape = np.random.default_rng(seed), (DRAWS, *weights.shape[:-1])
    steps = iterate(algorithm, parameters, lambda: random.standard_normal(shape), lambda _: weights)
    return np.array(list(islice(steps, iterations))).swapaxes(0, 1)


def _trials(
    case: tuple[ConsensusParameters, int, float], count: int, random: np.random.Generator
) -> Columns:
    """Each algorithm's spread in degrees. All of them meet the same graphs and the same noise."""
    parameters, nodes, connectivity = case
    graphs = np.array([random_graph(nodes, connectivity, random) for _ in range(count)])
    weights, seed = metropolis_weights(graphs), int(random.integers(2**62))
    runs: dict[str, tuple[Algorithm, ConsensusParameters]] = {
        name: (name, parameters) for name in FUSIONS
    }
    runs[_STRONGER] = (
        "HA-DKF",
        msgspec.structs.replace(parameters, snr_db=parameters.stronger_snr_db),
    )
    spreads = {}
    for name, (algorithm, conditions) in runs.items():
        frequency_hz, phase_rad = _states(
            algorithm, conditions, weights, seed, parameters.iterations
        )
        spreads[name] = np.degrees(
            spread_rad(frequency_hz, phase_rad, parameters.update_period_s)
        ).T
    return spreads


def _summary(name: str, spreads_deg: Floats) -> dict[str, Any]:
    mean_deg = spreads_deg.mean(axis=0)
    exchanges = next(len(FUSIONS[known]) for known in FUSIONS if name.startswith(known))
    needed = iterations_to_agree(mean_deg)
    return {
        "residual_deg": float(settled(mean_deg).mean()),
        "iterations_to_3_deg": needed,
        "messages_to_3_deg": None if needed is None else needed * exchanges,
        "messages_per_iteration": exchanges,
        "spread_deg": mean_deg,
    }


def _one_trial(
    parameters: ConsensusParameters, nodes: int, seed: int
) -> dict[str, dict[str, Floats]]:
    graph = random_graph(nodes, parameters.connectivity[0], np.random.default_rng([seed, nodes]))
    traces: dict[str, dict[str, Floats]] = {}
    for algorithm in FUSIONS:
        frequency_hz, phase_rad = _states(
            algorithm, parameters, metropolis_weights(graph), seed, 21
        )
        traces[algorithm] = {
            "frequency_error_hz": frequency_hz - frequency_hz.mean(axis=1, keepdims=True),
            "phase_error_deg": np.degrees(about_mean_rad(phase_rad)),
        }
    return traces


def _claims(networks: list[dict[str, Any]], floor_deg: float) -> list[Claim]:
    def listed(key: str, name: str, form: str) -> str:
        values = (network["algorithms"][name][key] for network in (networks[0], networks[-1]))
        return " / ".join("never" if value is None else format(value, form) for value in values)

    def leads(key: str, name: str, others: tuple[str, ...]) -> bool:
        rows = [
            {n: math.inf if a[key] is None else a[key] for n, a in network["algorithms"].items()}
            for network in networks
        ]
        return all(row[name] < row[other] for row in rows for other in others)

    def ranking(key: str, form: str) -> str:
        return "; ".join(f"{n} {listed(key, n, form)}" for n in ("HA-DKF", "KF-DFPC", "DKF"))

    sizes = f"N = {networks[0]['nodes']} / {networks[-1]['nodes']}"
    rivals, speed = ("KF-DFPC", "DKF", "KF-HCMCI"), "iterations_to_3_deg"
    residuals = {name: [n["algorithms"][name]["residual_deg"] for n in networks] for name in _LINES}
    change = max(
        abs(a / b - 1) for a, b in zip(residuals[_STRONGER], residuals["HA-DKF"], strict=True)
    )
    return [
        Claim(
            f"Residual (°), {sizes}",
            "HA-DKF is lowest",
            ranking("residual_deg", ".2f"),
            leads("residual_deg", "HA-DKF", rivals),
            f"One interval's process noise sets a floor of {floor_deg:.2f}°, which the paper does "
            "not draw. KF-HCMCI equals DKF, as all nodes have the same noise.",
        ),
        Claim(
            f"Iterations to 3°, {sizes}",
            "HA-DKF is fastest, and KF-DFPC is faster than DKF",
            ranking(speed, "d"),
            leads(speed, "HA-DKF", rivals) and leads(speed, "KF-DFPC", ("DKF",)),
        ),
        Claim(
            f"Messages per node to 3°, {sizes}",
            "HA-DKF's speed saves packets",
            ranking("messages_to_3_deg", "d"),
            leads("messages_to_3_deg", "HA-DKF", rivals),
            "The paper counts iterations. HA-DKF sends twice in each, which halves its lead.",
        ),
        Claim(
            "Residual against array size",
            "Falls as nodes are added",
            f"HA-DKF {listed('residual_deg', 'HA-DKF', '.2f')}°",
            all(values[-1] <= values[0] for values in residuals.values()),
        ),
        Claim("HA-DKF with a stronger signal", "No change", f"{change:.1%} at most", change < 0.05),
    ]


def _figure_of_nodes(traces: dict[str, dict[str, Floats]]) -> Figure:
    figure, axes = style.new_figure(2, 4, (10, 5))
    for column, (name, trace) in enumerate(traces.items()):
        top, bottom = axes[column], axes[4 + column]
        top.plot(trace["frequency_error_hz"] / 1e3, lw=0.6)
        bottom.plot(trace["phase_error_deg"], lw=0.6)
        top.set_title(name)
        top.sharey(axes[0])
        bottom.set(xlabel="Iterations", ylim=(-180, 180), yticks=range(-180, 181, 90))
    axes[0].set_ylabel("Frequency error (kHz)")
    axes[4].set_ylabel("Phase error (°)")
    figure.suptitle("Every node of one trial, against the mean")
    return figure


def _figure_of_sizes(
    parameters: ConsensusParameters, networks: list[dict[str, Any]], floor_deg: float
) -> Figure:
    shares = list(dict.fromkeys(parameters.connectivity))
    figure, axes = style.new_figure(1, len(shares), (3.5 + 2.8 * len(shares), 4.2))
    for axis, share in zip(axes, shares, strict=True):
        chosen = [network for network in networks if network["connectivity"] == share]
        for name, line in _LINES.items():
            residual_deg = [network["algorithms"][name]["residual_deg"] for network in chosen]
            label = f"HA-DKF at {parameters.stronger_snr_db:g} dB" if name == _STRONGER else name
            axis.plot([n["nodes"] for n in chosen], residual_deg, marker=".", label=label, **line)
        axis.axhline(floor_deg, color=style.BLACK, ls=":", label="Process-noise floor")
        axis.set(xlabel="Nodes", title=f"Connectivity {share:g}, SNR {parameters.snr_db:g} dB")
        axis.sharey(axes[0])
    axes[0].autoscale(axis="y")
    axes[0].set_ylabel("Residual spread of total phase (°)")
    axes[-1].legend(frameon=False)
    return figure


def _figure_of_speed(networks: list[dict[str, Any]], floor_deg: float) -> Figure:
    figure, axes = style.new_figure(len(networks), 2, (9, 3.1 * len(networks)))
    for index, axis in enumerate(axes):
        network, per_message = networks[index // 2], index % 2
        for name, line in _LINES.items():
            if name != _STRONGER:
                found = network["algorithms"][name]
                steps = np.arange(len(found["spread_deg"]))
                cost = found["messages_per_iteration"] if per_message else 1
                axis.plot(cost * steps, found["spread_deg"], label=name, **line)
        axis.axhline(floor_deg, color=style.BLACK, ls=":", label="Process-noise floor")
        axis.set(yscale="log", xlim=(0, steps[-1]), ylabel="Spread of total phase (°)")
        axis.set_xlabel("Messages sent by each node" if per_message else "Iterations")
        axis.set_title(f"{network['nodes']} nodes, connectivity {network['connectivity']:g}")
    axes[-1].legend(frameon=False)
    return figure


STUDY = Study(
    paper="Rashid and Nanzer, High Accuracy Distributed Kalman Filtering for Frequency and Phase "
    "Synchronization in Distributed Phased Arrays",
    parameters=ConsensusParameters,
    run=run,
    default_trials=40,
    full_trials=1000,
)
