"""Measuring every oscillator of an array from its own soundings."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import tomli_w
from msgspec.structs import asdict, replace

from calibration.arrays import Complexes
from drivers.atomic import write_atomically
from drivers.errors import InputError
from drivers.findings import Finding, code_of, findings_json
from drivers.outputs import claim_folder, guarded, refuse_input
from hwtrack.analysis.bench.hat import Hat, separate_oscillators
from hwtrack.closed_loop.config import ArrayConfig, Clock, Node
from hwtrack.closed_loop.loading import config_table, load_array_config
from hwtrack.closed_loop.recorded.phases import LinkPhases
from hwtrack.closed_loop.run import run_array
from hwtrack.closed_loop.running.world import true_oscillator
from hwtrack.closed_loop.simulation import ChannelMatrix
from hwtrack.jobs.emulating import software_radios
from hwtrack.results import Result

DEFAULT_CALIBRATION_S = 60.0
_LEAST_SOUNDINGS = 128
# Receivers hold lock on any clock, by taking each node to wander this far in a frame.
_ASSUMED_WANDER_RAD = 0.1
_SAFE_LEAD_S = 0.75  # with no weights to age, a long lead costs nothing
_NEVER_FRESH_DEG = 1e-9
_OF_THE_PAYLOAD = ("no-beam", "short-record")
_Node = TypeVar("_Node", bound=Node)


@dataclass(frozen=True, eq=False)
class ArrayCalibration(Result):
    """`hat` has each node's profile and model, and `config` is the array that uses them."""

    hat: Hat = field(repr=False)
    config: ArrayConfig = field(repr=False)
    files: dict[str, str]
    warnings: tuple[str, ...]

    def rows(self) -> list[dict[str, Any]]:
        """Each node's terms."""
        return self.hat.rows()

    def to_json(self) -> dict[str, Any]:
        """What `hwtrack calibrate --json` prints."""
        oscillators = self.hat.to_json()["oscillators"]
        return {"oscillators": oscillators, "files": self.files} | findings_json(self.warnings)


def calibrate_array(
    config: ArrayConfig | str | Path,
    output: str | Path,
    *,
    duration_s: float = DEFAULT_CALIBRATION_S,
    seed: int = 0,
    simulate: bool = False,
    emulate: bool = False,
    nodes: Sequence[str] = (),
    progress: Callable[[float], None] | None = None,
) -> ArrayCalibration:
    """Sound the array with no payload, and separate its oscillators. Ctrl-C keeps what there is.

    Args:
        config: A configuration, or its file. The file needs no clocks.
        output: The folder for a profile of each node, and array.toml, which uses them.
        duration_s: For how many seconds to sound. Default: 60.
        seed: For simulated clocks and noise. Default: 0.
        simulate: Use simulated radios in place of the configuration's. Default: False.
        emulate: Start software N210s at its addresses. Default: False.
        nodes: Run only these; the other hosts must calibrate at the same time. Default: all.
        progress: Is called with the seconds run so far.
    """
    from hwtrack.report.hat_files import write_hat

    folder, inputs = Path(output), []
    if not isinstance(config, ArrayConfig):
        inputs = [Path(config)]
        config = load_array_config(config, needs_clocks=False)
    _check(config, duration_s)
    if is_made_up := simulate or emulate or not config.has_radios:
        config = _with_nodes(config, partial(_with_truth, config))
    with guarded("calibrate", inputs):
        claim_folder(folder)
        refuse_input(folder / "array.toml")
        sounding = _for_sounding(config)
        phases = LinkPhases(sounding)
        with software_radios(sounding, seed, simulate, emulate):
            run = run_array(
                sounding,
                duration_s=duration_s,
                seed=seed,
                nodes=nodes,
                simulate=simulate,
                progress=progress,
                listener=phases.hear,
            )
        warnings = [each for each in run.warnings if code_of(each) not in _OF_THE_PAYLOAD]
        links, slipping = phases.records()
        heard = {
            name for link, each in links.items() if len(each) >= _LEAST_SOUNDINGS for name in link
        }
        if absent := [node.name for node in config.nodes if node.name not in heard]:
            message = (
                f"Too few soundings came through for {', '.join(absent)}: each node needs "
                f"{_LEAST_SOUNDINGS}. Sound for longer, and check that every node runs and is "
                "heard."
            )
            raise RuntimeError(" ".join([message, *warnings]))
        hat = separate_oscillators(
            links, names=[node.name for node in config.nodes], simultaneous=True, signed=True
        )
        files = write_hat(hat, folder)
        files["config"] = str(folder / "array.toml")
        if not (is_made_up or config.nodes[0].simulated.place) and (air := phases.air()):
            config = _with_air(config, *air)
        _write_config(config, folder, files)
    if slipping:
        message = (
            f"{len(slipping)} of {len(links)} links lost lock or came near to slipping a turn, so "
            "the profiles may be wrong. Shorten `sounding.period_s`, or raise `amplitude`."
        )
        warnings.append(Finding("cycles", message))
    return ArrayCalibration(
        hat, load_array_config(files["config"]), files, (*warnings, *hat.warnings)
    )


def _check(config: ArrayConfig, duration_s: float) -> None:
    if len(config.nodes) < 3:
        raise InputError(
            "One link cannot tell its two oscillators apart. Add a third radio, or use "
            "`hwtrack characterize` and set halve_links = true."
        )
    if config.moves:
        raise InputError("Motion would count as clock noise. Calibrate at rest, without `motion`.")
    if duration_s < (least_s := _LEAST_SOUNDINGS * config.frame.period_s):
        raise InputError(
            f"Calibrating needs {_LEAST_SOUNDINGS} soundings: over {least_s:g} s here."
        )


def _with_nodes(config: ArrayConfig, change: Callable[[Any], Any]) -> ArrayConfig:
    sides = {
        side: tuple(map(change, getattr(config, side))) for side in ("transmitters", "receivers")
    }
    return replace(config, **sides)


def _with_truth(config: ArrayConfig, node: _Node) -> _Node:
    """A simulated clock follows its node's `clock`, and must not change along with that."""
    true = true_oscillator(config, node)
    if not any((true.q1_s, true.q2_hz, true.flicker_floor, true.flicker_phase_s2, true.further)):
        raise InputError(
            f"`{config.key_of(node)}.simulated` has no noise to measure. Give it `q1_s` and "
            "`q2_hz`."
        )
    return replace(node, simulated=replace(node.simulated, **asdict(true)))


def _with_air(config: ArrayConfig, channel: Complexes, noise_dbfs_hz: float) -> ArrayConfig:
    """So that a plan, or a simulation, has the radios' own links."""
    gain_db = 20 * np.log10(np.abs(channel).clip(1e-15)) - config.gains_db
    gain, phase = (
        tuple(map(tuple, grid.round(2).tolist())) for grid in (gain_db, np.angle(channel, deg=True))
    )
    air = replace(
        config.simulation,
        channel=ChannelMatrix(gain_db=gain, phase_deg=phase),
        noise_dbfs_hz=round(noise_dbfs_hz, 1),
    )
    return replace(config, simulation=air)


def _for_sounding(config: ArrayConfig) -> ArrayConfig:
    """Loud soundings, each one reported, and no payload: there are no nulls yet."""
    period_s = config.frame.period_s
    wander_s2 = (_ASSUMED_WANDER_RAD / (math.tau * config.carrier_hz)) ** 2
    clock = Clock(q1_s=wander_s2 / period_s, q2_hz=wander_s2 / period_s**3)
    return replace(
        _with_nodes(config, lambda node: replace(node, clock=clock, profile=None)),
        update_period_s=period_s,
        lead_s=max(config.planned_lead_s, _SAFE_LEAD_S * config.has_radios),
        timeout_s=max(config.timeout_s, 3 * _SAFE_LEAD_S * config.has_radios),
        tracker="individual",
        stale_error_deg=_NEVER_FRESH_DEG,
        payload=type(config.payload)(),
        sounding=replace(config.sounding, amplitude=config.sounding.amplitude or config.amplitude),
    )


def _write_config(config: ArrayConfig, folder: Path, files: Mapping[str, str]) -> None:
    def moved(path: str) -> str:
        return os.path.relpath(Path(path).resolve(), folder.resolve())

    profiled = _with_nodes(
        config, lambda node: replace(node, clock=None, profile=moved(files[f"{node.name}_profile"]))
    )
    keys, paths = config.network.keys, tuple(map(moved, config.payload.paths))
    table = config_table(
        replace(
            profiled,
            clock=None,
            network=replace(config.network, keys=keys and moved(keys)),
            payload=replace(config.payload, path=paths),
        )
    )
    write_atomically(folder / "array.toml", tomli_w.dumps(table).encode())
