"""One run of an array, from radios that may be unknown to its report."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from drivers.errors import InputError
from drivers.findings import about
from drivers.outputs import claim_folder, guarded
from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.loading import load_array_config
from hwtrack.closed_loop.plugins import PluginError, PrecoderChoice, TrackerChoice, with_algorithms
from hwtrack.closed_loop.recorded.history import ArrayHistory, load_array_run
from hwtrack.closed_loop.recorded.replaying import ArrayReplay, replay_array
from hwtrack.closed_loop.recorded.store import is_array_run, require_replaceable
from hwtrack.closed_loop.run import run_array
from hwtrack.closed_loop.score import ArrayResult
from hwtrack.jobs.calibrate import DEFAULT_CALIBRATION_S, ArrayCalibration, calibrate_array
from hwtrack.jobs.emulating import software_radios
from hwtrack.results import Result
from hwtrack.runtime.interrupts import was_interrupted
from hwtrack.runtime.viewers import Viewers

Stage = Callable[[str, float | None], AbstractContextManager[Callable[[float], None] | None]]


@dataclass(frozen=True, eq=False)
class Experiment(Result):
    """`config` is the one that ran. `history` and `files` need an output folder."""

    config: ArrayConfig = field(repr=False)
    result: ArrayResult
    history: ArrayHistory | None
    calibration: ArrayCalibration | None
    files: dict[str, str]

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.result.warnings

    def to_json(self) -> dict[str, Any]:
        """What `hwtrack array --json` prints."""
        recorded = self.history.to_json() | {"files": self.files} if self.history else {}
        clocks = (
            {"oscillators": self.calibration.hat.to_json()["oscillators"]}
            if self.calibration
            else {}
        )
        return recorded | clocks | self.result.to_json()


def run_experiment(
    config: ArrayConfig | str | Path,
    *,
    output: str | Path | None = None,
    calibrate: bool = False,
    calibration_s: float = DEFAULT_CALIBRATION_S,
    duration_s: float | None = None,
    seed: int = 0,
    simulate: bool = False,
    emulate: bool = False,
    precoder: PrecoderChoice = None,
    tracker: TrackerChoice = None,
    nodes: Sequence[str] = (),
    save_samples: bool = False,
    viewers: Viewers | None = None,
    stage: Stage = lambda name, total_s: nullcontext(),
) -> Experiment:
    """Do what `hwtrack array` does: calibrate if asked, run the array, and write its report.

    Args:
        config: A configuration, or its file.
        output: The folder for the recording and report.html. Default: none are written.
        calibrate: First measure the clocks, into `output`/calibration. Default: False.
        calibration_s: For how many seconds. Default: 60.
        duration_s: Of the run. Default: the configuration's.
        seed: For simulated clocks, noise and losses. Default: 0.
        simulate: Use simulated radios in place of the configuration's. Default: False.
        emulate: Start software N210s at its addresses. Default: False.
        precoder: As for `run_array`. Default: the configuration's.
        tracker: The same.
        nodes: Run only these. Default: all.
        save_samples: Also save each receiver's payload. Default: False.
        viewers: Get all messages of the run. Default: none.
        stage: Given each stage's name and seconds, makes a context that yields a progress function.
    """
    if not isinstance(config, ArrayConfig):
        config = load_array_config(config, needs_clocks=not calibrate)
    if calibrate and output is None:
        raise InputError("Calibrating needs a folder for the profiles. Name one with --output.")
    config, plugins = with_algorithms(config, precoder, tracker)
    folder, calibration = None if output is None else Path(output), None
    with ExitStack() as resources:
        resources.enter_context(guarded("array"))
        if folder:
            claim_folder(folder)
            require_replaceable(folder)
        if calibrate and folder:
            with stage("Measuring the clocks", calibration_s) as progress:
                calibration = calibrate_array(
                    config,
                    folder / "calibration",
                    duration_s=calibration_s,
                    seed=seed + 1,
                    simulate=simulate,
                    emulate=emulate,
                    nodes=nodes,
                    progress=progress,
                )
            config = calibration.config
            if was_interrupted():
                raise KeyboardInterrupt
        total_s = None if duration_s == float("inf") else duration_s
        try:
            with (
                software_radios(config, seed, simulate, emulate),
                stage("Running the array", total_s) as progress,
            ):
                result = run_array(
                    config,
                    duration_s=duration_s,
                    seed=seed,
                    nodes=nodes,
                    simulate=simulate,
                    audience=viewers,
                    progress=progress,
                    output=folder,
                    save_samples=save_samples,
                    precoder=plugins.precoder,
                    tracker=plugins.tracker,
                )
        except PluginError:
            _reported(folder, [])
            raise
        doubts = about("Calibration", calibration.warnings) if calibration else []
        history, files = _reported(folder, doubts)
    files |= {"config": calibration.files["config"]} if calibration else {}
    result = replace(result, warnings=(*result.warnings, *doubts))
    return Experiment(config, result, history, calibration, files)


def _reported(
    folder: Path | None, doubts: Sequence[str]
) -> tuple[ArrayHistory | None, dict[str, str]]:
    if not folder:
        return None, {}
    from hwtrack.report.array_files import write_array_report

    history = load_array_run(folder)
    history = replace(
        history, result=replace(history.result, warnings=(*history.warnings, *doubts))
    )
    return history, write_array_report(history, folder)


def report_replay(
    run: Path, output: Path | None, **choices: Any
) -> tuple[ArrayReplay, dict[str, str]]:
    """`replay_array`, with its report in `output`. A run that was cut off gets its own as well."""
    if output and is_array_run(output):
        raise InputError(f"{output} holds a run and its report. Choose another -o.")
    with guarded("array"):
        if output:
            claim_folder(output)
        replay, files = replay_array(run, **choices), {}
        from hwtrack.report.array_files import write_array_report

        if not (run / "report.html").exists() or replay.recorded.run.warnings is None:
            with suppress(OSError):  # a run that is read-only can still be replayed
                files["run_report"] = write_array_report(replay.recorded, run)["report"]
        return replay, files | (write_array_report(replay, output) if output else {})
