"""The `hwtrack` command: finds the subcommand, and turns errors into an exit status."""

import gc
import importlib
import os
import sys

from hwtrack import __version__
from hwtrack.cli.output.afterwards import AFTER_PRINTING
from hwtrack.cli.output.pipes import outliving_readers
from hwtrack.runtime.interrupts import end_politely

# The overview is plain text, so that `--help` need not import any command or library.
COMMANDS = {
    "Start here, with no radio": {
        "demo": "Run the whole chain on simulated radios",
        "emulate": "Start software N210s on loopback",
        "study": "Reproduce a paper's results",
    },
    "Measure an oscillator": {
        "characterize": "Fit the noise, check a tracker, and write a profile and a report",
        "acquire": "Measure for hours or weeks, saving as it goes",
        "trend": "Find warm-up, ageing, temperature coefficient and holdover",
        "stability": "Tabulate and plot Allan and related deviations",
        "spectrum": "Measure phase noise L(f), AM noise, spurs and jitter",
        "compare": "Overlay the deviations and phase noise of several runs",
        "hat": "Separate three or more oscillators, from their pairwise records",
        "sensitivity": "Estimate sensitivity to acceleration from a shake recording",
        "extract": "Turn samples into a phase record",
        "export": "Write a record that Stable32 and allantools read",
    },
    "Track and steer": {
        "track": "Run the tracker, live or on a replay",
        "plan": "Forecast beams and nulls, or the update period for a target",
        "calibrate": "Measure every oscillator of an array",
        "array": "Run closed-loop beamforming and nullforming, or replay a run",
        "dashboard": "Show a running tracker or array in a browser",
        "keys": "Make the keys that messages between hosts need",
    },
    "Use a radio": {
        "doctor": "Check this computer and a radio, and say how to mend problems",
        "record": "Save a capture as SigMF",
        "transmit": "Send the test tone",
    },
}
_NAMES = [name for group in COMMANDS.values() for name in group]
_BAD_PATHS = (FileNotFoundError, IsADirectoryError, NotADirectoryError, FileExistsError)


def main() -> None:
    end_politely()
    # Imports make many objects and no garbage: collect none until the command has loaded.
    gc.disable()
    gc.set_threshold(20_000)
    with outliving_readers() as output:
        status = run(sys.argv[1:])
        output.flush()
        if output.failure:
            print(f"Error: the result was not printed: {output.failure.strerror}.", file=sys.stderr)
    gc.freeze()  # or Python would search them all again as it exits
    sys.exit(status or int(output.failure is not None))


def run(arguments: list[str]) -> int:
    """Run one command line, and return its exit status."""
    name = arguments[0] if arguments else ""
    if name in ("--help", "-h"):
        print(_overview())
        return 0
    if name == "--version":
        print(f"hwtrack {__version__}")
        return 0
    if name not in _NAMES:
        print(_overview() + (f"\n\nError: no such command '{name}'." * bool(name)), file=sys.stderr)
        return 2
    with AFTER_PRINTING:
        return _run_and_report(name, arguments)


def _run_and_report(name: str, arguments: list[str]) -> int:
    try:
        return _run_command(name, arguments[1:])
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 1
    except Exception as error:
        if os.environ.get("HWTRACK_DEBUG"):
            raise
        return _report(error)


def _overview() -> str:
    lines = [
        "Usage: hwtrack COMMAND [OPTIONS]   (`hwtrack COMMAND --help` lists the options)",
        "Measure radio oscillators, track their phase, and steer coherent arrays.",
        "",
    ]
    for title, commands in COMMANDS.items():
        lines += [f"{title}:", *(f"  {name:<14}{job}" for name, job in commands.items())]
    return "\n".join(lines)


def _run_command(name: str, arguments: list[str]) -> int:
    from hwtrack.cli.flags.declaring import run_with_arguments
    from hwtrack.cli.flags.inputs import guarding_inputs
    from hwtrack.cli.output.terminal import show_log_messages

    show_log_messages()
    command = importlib.import_module(f"hwtrack.cli.commands.{name}").command
    if not gc.isenabled():
        gc.freeze()
        gc.enable()
    return run_with_arguments(guarding_inputs(name, command), f"hwtrack {name}", arguments)


def _report(error: Exception) -> int:
    from hwtrack.cli.output.terminal import tell

    if isinstance(error, OSError) and error.filename:
        tell(f"Error: {error.filename}: {error.strerror}.")
    elif isinstance(error, ValueError | RuntimeError | OSError):
        tell(f"Error: {error}")
    elif isinstance(error, MemoryError):
        tell("Error: out of memory. Use a shorter --duration or a longer --period.")
    else:
        tell(f"Internal error: {error!r}. Set HWTRACK_DEBUG=1 to see where.")
    return 2 if isinstance(error, (ValueError, *_BAD_PATHS)) else 1
