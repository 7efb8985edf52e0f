"""`hwtrack emulate`."""

import contextlib
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from hwtrack.cli.output.terminal import print_json, print_table, say
from sim_backend.n210.bench import Bench, Board, Radio, two_radio_bench
from sim_backend.n210.device import FAULTS
from sim_backend.n210.emulator import Emulator
from sim_backend.presets import load_scenario

_CARRIERS = {"basic": "15MHz", "lf": "15MHz", "sbx": "900MHz"}
_HIGHEST_BASIC_HZ = 250e6
_RECEIVER, _TRANSMITTER = "127.0.0.2", "127.0.0.3"


def command(
    config: Annotated[
        Path | None,
        typer.Argument(metavar="[CONFIG.toml]", help="An array, whose radios are to be started."),
    ] = None,
    board: Annotated[
        Board | None,
        typer.Option(help="Both radios' daughterboards: basic, or sbx if the scenario needs it."),
    ] = None,
    scenario: Annotated[
        str | None,
        typer.Option(
            metavar="PRESET|FILE",
            help="Take clocks and faults from a sim: scenario, such as n210-faulty.",
        ),
    ] = None,
    receiver: Annotated[str, typer.Option(metavar="ADDRESS", help="On loopback.")] = _RECEIVER,
    transmitter: Annotated[
        str, typer.Option(metavar="ADDRESS", help="On loopback.")
    ] = _TRANSMITTER,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="For clocks and noise.")] = 0,
    faults: Annotated[
        bool, typer.Option("--faults", help="Read faults to inject from standard input.")
    ] = False,
) -> None:
    """Start software N210s on loopback, which libuhd opens like real ones.

    They are those of an array's configuration or, without one, the paper's bench of two.
    """
    if config:
        if (board or "basic", receiver, transmitter) != ("basic", _RECEIVER, _TRANSMITTER):
            raise ValueError(
                f"{config} gives the addresses and the board; leave those options out."
            )
        if scenario:
            raise ValueError(f"{config} gives the radios' clocks; leave --scenario out.")
        _run(_array_bench(config, seed), f"hwtrack array {shlex.quote(str(config))}", faults)
        return
    link = load_scenario((scenario or "n210-15mhz").removeprefix("sim:"))
    carrier = _CARRIERS[board] if board else f"{link.carrier_hz / 1e6:.12g}MHz"
    board = board or ("basic" if link.carrier_hz <= _HIGHEST_BASIC_HZ else "sbx")
    advice = (
        f"hwtrack characterize uhd:addr={receiver} --transmitter uhd:addr={transmitter} "
        f"--carrier {carrier} --duration 30"
    )
    _run(two_radio_bench(receiver, transmitter, board, seed, link), advice, faults)


def _array_bench(path: Path, seed: int) -> Bench:
    from drivers.settings import read_toml
    from hwtrack.closed_loop.running.world import software_bench
    from hwtrack.consensus.sampled.config import any_array_from_table

    return software_bench(any_array_from_table(read_toml(path), path), seed)


def _run(bench: Bench, advice: str, faults: bool) -> None:
    with Emulator(bench) as emulator, contextlib.suppress(KeyboardInterrupt):
        headings = ["Address", "Board", "Offset (ppm)", "q1 (s)", "q2 (Hz)"]
        print_table(headings, map(_row, bench.radios), text=2)
        if faults:
            say("\nType ADDRESS to see a radio's state, or ADDRESS FAULT [N]:")
            print_table(["Fault", "The radio will"], FAULTS.items(), text=2)
        say(f"\nIn another terminal, try:\n  {advice}\nRunning until Ctrl-C.")
        emulator.serve(sys.stdin if faults else None, print_json)


def _row(radio: Radio) -> list[str]:
    clock = radio.oscillator
    figures = (f"{value:.3g}" for value in (clock.offset_ppm, clock.q1_s, clock.q2_hz))
    return [radio.address, radio.board, *figures]
