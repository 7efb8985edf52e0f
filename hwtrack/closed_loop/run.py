"""Running an array from its configuration."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from drivers.errors import InputError
from drivers.findings import Finding
from drivers.outputs import claim_folder, guarded
from hwtrack.closed_loop.config import ArrayConfig, Node
from hwtrack.closed_loop.messages import NodeMessage
from hwtrack.closed_loop.payload.streams import PayloadStreams
from hwtrack.closed_loop.plugins import PrecoderChoice, TrackerChoice, with_algorithms
from hwtrack.closed_loop.recorded.store import ArrayRunWriter, require_replaceable
from hwtrack.closed_loop.running.design import Design
from hwtrack.closed_loop.running.exchange import Exchange
from hwtrack.closed_loop.running.radios import RadioArray
from hwtrack.closed_loop.running.simulated import SimulatedArray
from hwtrack.closed_loop.score import ArrayResult
from hwtrack.runtime.interrupts import uninterrupted
from hwtrack.runtime.messaging.endpoints import checked_endpoint
from hwtrack.runtime.pacing import Pacer
from hwtrack.runtime.viewers import Viewers

DEFAULT_DURATION_S = 20.0


def planned_duration_s(config: ArrayConfig, duration_s: float | None, watched: bool) -> float:
    """Unless a duration is given, a run that someone watches goes on until Ctrl-C."""
    if duration_s is not None and not duration_s > 0:
        raise InputError(f"duration_s must be a positive number, not {duration_s}.")
    return duration_s or (math.inf if watched else config.duration_s or DEFAULT_DURATION_S)


def run_array(
    config: ArrayConfig,
    *,
    duration_s: float | None = None,
    seed: int = 0,
    nodes: Sequence[str] = (),
    simulate: bool = False,
    audience: Viewers | None = None,
    progress: Callable[[float], None] | None = None,
    output: str | Path | None = None,
    save_samples: bool = False,
    design: Design | None = None,
    precoder: PrecoderChoice = None,
    tracker: TrackerChoice = None,
    listener: Callable[[NodeMessage, float], None] | None = None,
) -> ArrayResult:
    """Close the loop, and measure the beam and nulls. Ctrl-C ends the run and keeps its result.

    Args:
        config: From `load_array_config`.
        seed: For simulated clocks, noise and losses. Default: 0.
        duration_s: Default: the configuration's. It may be infinite.
        nodes: Run only these, and reach the others at their endpoints. Default: all.
        simulate: Put simulated radios in the place of those that the configuration names.
            Default: False.
        audience: Gets all messages. If it is present, a simulation keeps to real time and obeys it.
        progress: Is called with the seconds run so far.
        output: A folder in which to record the run, for `replay_array`. Default: none.
        save_samples: Save what each receiver gets of the payload there, as SigMF. Default: False.
        design: Makes the nodes. Default: those of the closed loop.
        precoder: A built-in one's name; or a `Precoder`, its class or "FILE.py:NAME". If it fails,
            the array is muted and a `PluginError` is raised. Default: the configuration's.
        tracker: The same, for a class that is made as `ArrayTracker` is; see `ChannelTracker`.
        listener: Is called with each message of a node, and the run's time in seconds.
    """
    config, plugins = with_algorithms(config, precoder, tracker)
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed must be a whole number from 0 up, not {seed!r}.")
    if save_samples and output is None:
        raise InputError("--save-samples needs a folder. Name one with --output.")
    nodes = [nodes] if isinstance(nodes, str) else nodes
    audience = audience or Viewers()
    duration_s = planned_duration_s(config, duration_s, watched=False)
    is_simulated = simulate or not config.has_radios
    local = _local_nodes(config, nodes, is_simulated)
    with contextlib.ExitStack() as resources:
        # The matrices are small, and idle BLAS threads would spin on the radios' cores.
        resources.enter_context(threadpool_limits(1))
        random = np.random.default_rng([seed, *"".join(nodes).encode()])
        resources.enter_context(guarded("array", map(Path, config.payload.paths)))
        if output is not None:
            claim_folder(Path(output))
            require_replaceable(Path(output))
        samples_folder = Path(output) if output is not None and save_samples else None
        payload = resources.enter_context(
            PayloadStreams(config, local, is_simulated, samples_folder)
        )
        exchange = Exchange(config, local, audience, random, payload, design)
        resources.enter_context(exchange)
        exchange.plugins = plugins
        exchange.listeners += [listener] if listener else []
        array: SimulatedArray | RadioArray
        if is_simulated:
            array = SimulatedArray(config, exchange, seed)
        else:
            array = resources.enter_context(RadioArray(config, local, exchange))
        writer = None
        if output is not None and design is None:
            seeded = seed if is_simulated else None
            writer = resources.enter_context(
                ArrayRunWriter(Path(output), config, plugins.names, seeded)
            )
            exchange.listeners.append(writer.hear)
        _step_until(duration_s, array, exchange, audience, progress)
        result = exchange.monitor.result()
        warnings = [*result.warnings, *(array.warnings if isinstance(array, RadioArray) else ())]
        warnings += payload.warnings
        if exchange.dropped:
            warnings.append(
                Finding(
                    "network", f"{exchange.dropped} messages were malformed, oversized or too new."
                )
            )
        if plugins.failure:
            warnings.insert(0, Finding("plug-in", str(plugins.failure)))
        with uninterrupted():
            warnings += writer.finish(warnings) if writer else []
            resources.close()
    if plugins.failure:
        raise plugins.failure
    return dataclasses.replace(result, warnings=tuple(warnings))


def _step_until(
    duration_s: float,
    array: SimulatedArray | RadioArray,
    exchange: Exchange,
    audience: Viewers,
    progress: Callable[[float], None] | None,
) -> None:
    pacer = Pacer()
    with contextlib.suppress(KeyboardInterrupt):
        while array.time_s < duration_s:
            array.step()
            exchange.report(array.time_s, controllable=isinstance(array, SimulatedArray))
            if exchange.plugins.failure:  # the word to be mute must still reach every antenna
                duration_s = min(duration_s, array.time_s + exchange.monitor.config.patience_s)
            controls = audience.controls()
            if isinstance(array, SimulatedArray) and audience.present:
                for control in controls:
                    array.obey(control)
                pacer.wait_until(array.time_s)
            if progress:
                progress(array.time_s)


def _local_nodes(config: ArrayConfig, names: Sequence[str], is_simulated: bool) -> list[Node]:
    known = [node.name for node in config.nodes]
    for name in names:
        if name not in known:
            raise InputError(f"There is no node '{name}'. The array has {', '.join(known)}.")
    local = [node for node in config.nodes if node.name in (names or known)]
    if len(local) == len(known):
        return local
    if is_simulated:
        raise InputError(
            "Simulated nodes share one process. To run them apart, give each a `radio` on "
            "loopback, and start those with `hwtrack emulate`."
        )
    for node in config.nodes:
        key = f"`{config.key_of(node)}.endpoint`"
        if not node.endpoint or node.endpoint.endswith("*"):
            raise InputError(f'To run nodes apart, set {key}, as in "tcp://127.0.0.1:5601".')
        try:
            checked_endpoint(node.endpoint, has_keys=config.network.keys is not None)
        except ValueError as error:
            raise InputError(f"At {key}: {error}") from error
    return local
