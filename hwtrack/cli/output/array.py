"""Printing what an array achieved."""

from hwtrack.cli.output.terminal import print_json, print_table, say, warn
from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.score import ArrayResult


def print_array_result(result: ArrayResult, config: ArrayConfig, json: bool) -> None:
    """A run that formed no beam is a failure, and its warnings say why."""
    if result.beam_db is None:
        raise RuntimeError(" ".join(result.warnings))
    if json:
        print_json(result.to_json())
        return
    say(f"{config.title}: power against incoherent transmission, over {result.measured_s:.1f} s")
    rows = [["Beam", *map(_db, (result.beam_db, result.forecast_beam_db, result.ideal_beam_db))]]
    if config.receivers_of("null"):
        rows.append(["Null", _db(result.null_db), _db(result.forecast_null_db), ""])
    if len(config.receivers) > len(rows):
        rows += [
            [f"  {node.name} ({node.role})", _db(result.receivers_db[node.name]), "", ""]
            for node in config.receivers
        ]
    print_table(["", "Measured (dB)", "Forecast (dB)", "Ideal (dB)"], rows, text=1)
    warn(result.warnings)


def _db(value: float | None) -> str:
    return "none" if value is None else f"{value:.2f}"
