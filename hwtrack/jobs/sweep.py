"""Many runs or replays of one array: over values of its keys, and over seeds."""

import itertools
import pickle
import re
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from drivers.errors import InputError
from drivers.findings import Finding, about, code_of
from drivers.outputs import claim_folder, guarded
from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.loading import config_from_table, config_table, load_array_config
from hwtrack.closed_loop.plugins import PrecoderChoice, TrackerChoice, name_of, with_algorithms
from hwtrack.closed_loop.recorded.replaying import replay_array
from hwtrack.closed_loop.recorded.store import StoredArrayRun, is_array_run
from hwtrack.closed_loop.recorded.table import Sweep, SweepPoint
from hwtrack.closed_loop.run import run_array
from hwtrack.closed_loop.score import ArrayResult
from hwtrack.jobs.emulating import software_radios
from hwtrack.runtime.workers import Failure, map_jobs

_MOST_RUNS = 10_000
_REPLAYABLE = re.compile(
    r"tracker|precoder|channel_wander_deg|stale_error_deg|power_limit|halve_links"
    r"|(\w+\.[^.]+\.)?(clock\.\w+|profile|belief\..+)"
)


@dataclass(frozen=True)
class _Trial:
    config: ArrayConfig
    run: Path | None
    algorithms: dict[str, Any]
    seed: int
    duration_s: float | None
    simulate: bool
    emulate: bool


def _result_of(trial: _Trial) -> ArrayResult:
    if trial.run:
        return replay_array(
            trial.run, config=trial.config, seed=trial.seed, **trial.algorithms
        ).result
    with software_radios(trial.config, trial.seed, trial.simulate, trial.emulate):
        return run_array(
            trial.config,
            duration_s=trial.duration_s,
            seed=trial.seed,
            simulate=trial.simulate,
            **trial.algorithms,
        )


def parse_sweeps(texts: Sequence[str]) -> dict[str, list[Any]]:
    """From KEY=VALUE,VALUE,... A value is read as in TOML, or else is text."""
    values: dict[str, list[Any]] = {}
    for text in texts:
        key, _, listed = (part.strip() for part in text.partition("="))
        if (
            not key
            or not all(words := [word.strip() for word in listed.split(",")])
            or key in values
        ):
            raise InputError(
                f"--sweep takes each key once, as in network.loss=0,0.1, not '{text}'."
            )
        values[key] = [*map(_value, words)]
    return values


def _value(word: str) -> Any:
    try:
        return tomllib.loads(f"value = {word}")["value"]
    except tomllib.TOMLDecodeError:
        return word


def sweep_array(
    source: ArrayConfig | str | Path,
    values: Mapping[str, Sequence[Any]] | None = None,
    *,
    seeds: int = 1,
    seed: int = 0,
    duration_s: float | None = None,
    precoder: PrecoderChoice = None,
    tracker: TrackerChoice = None,
    simulate: bool = False,
    emulate: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    output: str | Path | None = None,
    progress: Callable[[float], None] | None = None,
) -> Sweep:
    """Run or replay every combination of `values`, each with the same seeds. Ctrl-C keeps the rest.

    Args:
        source: A configuration, its file, or a recorded run.
        values: By key, such as "network.loss" or "transmitters.*.gain_db". Default: none.
        seeds: How many seeds for each combination. Default: 1.
        seed: The first of them. Default: 0.
        duration_s: Of each run. Default: the configuration's.
        precoder: As for `run_array`. One that does not pickle runs in this process alone.
        tracker: The same.
        simulate: Use simulated radios in place of the configuration's. Default: False.
        emulate: Start software N210s for each run. Default: False.
        workers: Local processes. Default: one for each core, or one in all on radios.
        scheduler: The address of a Dask cluster to use instead. Default: none.
        output: The folder for sweep.csv and sweep.png. Default: none are written.
        progress: Is called with the number of runs that are done.
    """
    values, run = {key: [*each] for key, each in (values or {}).items()}, None
    if isinstance(source, ArrayConfig):
        config = source
    elif is_array_run(source):
        config, run = StoredArrayRun.open(source).config, Path(source)
        if (fixed := [key for key in values if not _REPLAYABLE.fullmatch(key)]) or seeds > 1:
            raise InputError(
                f"A replay cannot change `{(fixed or ['seed'])[0]}`: its soundings are fixed. "
                "Sweep the configuration instead."
            )
    else:
        config = load_array_config(source)
    if not 1 <= seeds * np.prod([float(len(each)) for each in values.values()]) <= _MOST_RUNS:
        raise InputError(f"A sweep must have from 1 to {_MOST_RUNS} runs.")
    if config.has_radios and not (simulate or run):
        if scheduler or (workers or 1) > 1:
            raise InputError("Radios serve one run at a time. To run in parallel, add --simulate.")
        workers = 1
    settings = [
        dict(zip(values, each, strict=True)) for each in itertools.product(*values.values())
    ]
    algorithms = {"precoder": precoder, "tracker": tracker}
    trials = []
    for setting in settings:
        chosen = {role: setting.get(role, choice) for role, choice in algorithms.items()}
        changed = _changed(config, {key: setting[key] for key in setting if key not in chosen})
        with_algorithms(changed, chosen["precoder"], chosen["tracker"])  # refuses before any run
        trials += [
            _Trial(changed, run, chosen, seed + n, duration_s, simulate, emulate)
            for n in range(seeds)
        ]
    if not scheduler and not _pickles([trial.algorithms for trial in trials]):
        workers = 1
    with guarded("array"):
        if output is not None:
            claim_folder(Path(output))
        outcomes = map_jobs(
            _result_of, trials, scheduler=scheduler, workers=workers, progress=progress
        )
        sweep = _gathered(config.title, settings, outcomes)
        if output is not None:
            from hwtrack.report.sweep_files import write_sweep

            sweep.files.update(write_sweep(sweep, Path(output)))
    return sweep


def _pickles(value: object) -> bool:
    """A lambda or a local class cannot go to another process."""
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


def _changed(config: ArrayConfig, setting: Mapping[str, Any]) -> ArrayConfig:
    table = config_table(config)
    for key, value in setting.items():
        _put(table, key.split("."), value, key)
    return config_from_table(table, Path("--sweep"))


def _put(place: Any, path: list[str], value: Any, key: str) -> None:
    """In a list of nodes, a name picks one and * picks all."""
    step, *rest = path
    if isinstance(place, dict) and not rest:
        place[step] = value
    elif isinstance(place, dict):
        _put(place.setdefault(step, {}), rest, value, key)
    else:
        nodes = (
            [each for each in place if isinstance(each, dict)] if isinstance(place, list) else []
        )
        if not rest or not (picked := [node for node in nodes if step in ("*", node.get("name"))]):
            raise InputError(
                f"The configuration has no `{key}`. Name nodes as in transmitters.tx1.gain_db, or "
                "all by *."
            )
        for node in picked:
            _put(node, rest, value, key)


def _gathered(
    title: str, settings: list[dict[str, Any]], outcomes: Sequence[ArrayResult | Failure]
) -> Sweep:
    failures = [each for each in outcomes if isinstance(each, Failure)]
    if len(failures) == len(outcomes):
        raise (InputError if failures[0].bad_input else RuntimeError)(failures[0].message)
    seeds, points, warnings = len(outcomes) // len(settings), [], list[Finding]()
    for number, setting in enumerate(settings):
        own = outcomes[number * seeds : (number + 1) * seeds]
        named = {
            key: name_of(value) if callable(value) else value for key, value in setting.items()
        }
        points.append(
            point := SweepPoint(named, [each for each in own if isinstance(each, ArrayResult)])
        )
        said = {code_of(each): each for result in point.results for each in result.warnings}
        if failed := [each.message for each in own if isinstance(each, Failure)]:
            said["failed"] = Finding(
                "failed", f"{len(failed)} of {seeds} runs gave no result. {failed[0]}"
            )
        warnings += about(point.label or title, said.values())
    return Sweep(title, points, tuple(warnings))
