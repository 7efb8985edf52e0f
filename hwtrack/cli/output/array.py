"""Printing what an array achieved."""

from collections.abc import Iterator

from hwtrack.cli.output.oscillators import print_oscillators
from hwtrack.cli.output.terminal import print_json, print_table, say, warn
from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.recorded.replaying import ArrayReplay
from hwtrack.closed_loop.recorded.table import Sweep
from hwtrack.closed_loop.score import ArrayResult
from hwtrack.jobs.experiment import Experiment


def print_experiment(experiment: Experiment, json: bool) -> None:
    if json and not experiment.result.is_silent:
        print_json(experiment.to_json())
        return
    if experiment.calibration and not json:
        print_oscillators(experiment.calibration.hat)
        say()
    print_array_result(experiment.result, experiment.config, json)
    if experiment.files:
        say(f"Report: {experiment.files['report']}")


def print_array_result(result: ArrayResult, config: ArrayConfig, json: bool) -> None:
    """A run that formed no beam is a failure, and its warnings say why."""
    if result.is_silent:
        raise RuntimeError(" ".join(result.warnings))
    if json:
        print_json(result.to_json())
        return
    say(f"{config.title}: power against incoherent transmission, over {result.measured_s:.1f} s")
    rows = [["Beam", *map(_db, (result.beam_db, result.forecast_beam_db, result.ideal_beam_db))]]
    if config.receivers_of("null"):
        rows.append(["Null", _db(result.null_db), _db(result.forecast_null_db), ""])
        everything = map(_db, (result.null_all_db, result.forecast_null_all_db))
        rows.append(["Null, with soundings", *everything, ""])
    if len(config.receivers) > len({node.role for node in config.receivers}):
        rows += [
            [f"  {node.name} ({node.role})", _db(result.receivers_db[node.name]), "", ""]
            for node in config.receivers
        ]
    print_table(["", "Measured (dB)", "Forecast (dB)", "Ideal (dB)"], rows, text=1)
    for line in _details(result, config):
        say(line)
    warn(result.warnings)


def _details(result: ArrayResult, config: ArrayConfig) -> Iterator[str]:
    yield f"On air {result.on_air or 0:.1%} of the time."
    if result.evm_db is not None:
        rate = result.bit_error_rate
        yield f"EVM {result.evm_db:.1f} dB" + ("." if rate is None else f", bit errors {rate:.2g}.")
    if result.timing_error_s is not None:
        samples = result.timing_error_s * config.rate_hz
        yield f"Aligned within {result.timing_error_s * 1e9:.0f} ns RMS, {samples:.2g} of a sample."
    if stages_s := dict(result.latency_s):
        age_s = stages_s.pop("age")
        stages = ", ".join(f"{stage} {1e3 * time_s:z.1f}" for stage, time_s in stages_s.items())
        yield f"Weights were {1e3 * age_s:.1f} ms old: {stages}."
    for name, amplifier in result.amplifiers.items():
        yield (
            f"{name} corrected {amplifier['am_to_pm_deg']:.1f}° of AM-to-PM and "
            f"{amplifier['compression_db']:.2f} dB of compression."
        )


def _db(value: float | None) -> str:
    return "none" if value is None else f"{value:.2f}"


def print_replay(replay: ArrayReplay, files: dict[str, str], json: bool) -> None:
    if json:
        print_json(replay.to_json() | {"files": files})
        return
    new, results = replay.result, (replay.rescored, replay.recorded.result)
    names = " and ".join(f"{role} {name}" for role, name in replay.algorithms.items())
    say(f"Replayed with {names}; dB against incoherent transmission, over {new.measured_s:.1f} s")
    rows = [
        [
            "Beam",
            *map(_db, (new.beam_db, new.forecast_beam_db, *(each.beam_db for each in results))),
        ]
    ]
    if replay.recorded.run.config.receivers_of("null"):
        rows.append(
            [
                "Null",
                *map(_db, (new.null_db, new.forecast_null_db, *(each.null_db for each in results))),
            ]
        )
    print_table(["", "Score", "Forecast", "Run's score", "Run, measured"], rows, text=1)
    say(f"On air {new.on_air or 0:.1%} of the time. Scores see only what the soundings show.")
    for key in sorted(files.keys() & {"report", "run_report"}):
        say(f"Report: {files[key]}")
    warn(replay.warnings)


def print_sweep(sweep: Sweep, json: bool) -> None:
    if json:
        print_json(sweep.to_json())
        return
    keys = [*sweep.points[0].setting]
    levels = ("beam_db", "forecast_beam_db", "null_db", "forecast_null_db")
    rows = [
        [
            *(str(row[key]) for key in (*keys, "runs")),
            *(
                _db(row[key])
                + (
                    f" ± {error:.2f}"
                    if (error := row[f"{key}_error"]) and "forecast" not in key
                    else ""
                )
                for key in levels
            ),
            f"{row['on_air'] or 0:.1%}",
        ]
        for row in sweep.rows()
    ]
    print_table(
        [*keys, "Runs", "Beam (dB)", "Forecast", "Null (dB)", "Forecast", "On air"],
        rows,
        text=len(keys),
    )
    say(f"Wrote {', '.join(sweep.files.values())}")
    warn(sweep.warnings)
