"""`hwtrack plan`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from calibration.clock import ClockModel
from drivers.outputs import claim_folder
from drivers.units import with_prefix
from hwtrack.analysis.planning import asking
from hwtrack.analysis.planning.clocks import Clock
from hwtrack.analysis.planning.errors import Case
from hwtrack.analysis.planning.forecasts import LongestPeriod, PlanRow
from hwtrack.analysis.planning.request import Plan
from hwtrack.cli.flags.declaring import Json, hertz, seconds
from hwtrack.cli.flags.motion import PlanMotionFlags
from hwtrack.cli.output.terminal import print_json, print_table, progress, say, warn

_CLOCKS, _ARRAY, _NOISE, _TARGET = (
    "Clocks",
    "The array (repeat to compare)",
    "Measurements",
    "Target",
)
_HEADINGS = (
    "Tx × Rx",
    "Carrier",
    "Latency",
    "Period",
    "Error",
    "Beam",
    "Loss",
    "Null",
    "Mean null",
)


def _option(name: str, metavar: str | None, panel: str, help: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help, rich_help_panel=panel, show_default=False)


@dataclass(frozen=True)
class ClockFlags:
    profile: Annotated[
        list[str] | None, _option("--profile", "CLOCK", _CLOCKS, "The same as a CLOCK argument.")
    ] = None
    receiver: Annotated[
        list[str] | None,
        _option("--receiver", "CLOCK", _CLOCKS, "The receivers' clock; or repeat it for each."),
    ] = None
    halve: Annotated[
        bool, _option("--halve", None, _CLOCKS, "Take a link's profile as two like oscillators.")
    ] = False
    adev: Annotated[
        list[str] | None,
        _option("--adev", "TAU=ADEV", _CLOCKS, "A datasheet's point, as 1s=5e-11; repeat it."),
    ] = None
    q1: Annotated[
        float | None, _option("--q1", "S", _CLOCKS, "One oscillator's white frequency noise.")
    ] = None
    q2: Annotated[
        float | None, _option("--q2", "HZ", _CLOCKS, "Its random-walk frequency noise.")
    ] = None

    def transmitters(self, arguments: list[str]) -> list[Clock]:
        names = arguments + (self.profile or [])
        stated = self.q1 is not None or self.q2 is not None
        if bool(names) + bool(self.adev) + stated != 1:
            raise ValueError(
                "Give the clocks in one way: as profiles or presets (hwtrack plan n210-900mhz), "
                "as --adev points, or as --q1 and --q2."
            )
        return [ClockModel(self.q1 or 0.0, self.q2 or 0.0)] if stated else [*names]


@dataclass(frozen=True)
class ArrayFlags:
    transmitters: Annotated[
        list[int] | None, _option("--transmitters", "N", _ARRAY, "Default: 10, or one per CLOCK.")
    ] = None
    receivers: Annotated[
        list[int] | None, _option("--receivers", "N", _ARRAY, "Default: 1, or one per --receiver.")
    ] = None
    carrier: Annotated[
        list[float] | None, hertz("--carrier", help="Default: the clocks' own.", panel=_ARRAY)
    ] = None
    update_period: Annotated[
        list[float] | None,
        seconds("--update-period", help="Default: a range that suits the clocks.", panel=_ARRAY),
    ] = None
    latency: Annotated[
        list[float] | None,
        seconds(
            "--latency", help="From observation to use. Default: 0.", signed=True, panel=_ARRAY
        ),
    ] = None


@dataclass(frozen=True)
class NoiseFlags:
    r_rad2: Annotated[
        float | None,
        _option("--r-rad2", "RAD2", _NOISE, "A measurement's variance. Default: the clocks' own."),
    ] = None
    cn0: Annotated[
        float | None, _option("--cn0", "DBHZ", _NOISE, "Or the carrier-to-noise density.")
    ] = None
    measuring_time: Annotated[
        float | None, seconds("--measuring-time", help="How long one takes.", panel=_NOISE)
    ] = None


@dataclass(frozen=True)
class TargetFlags:
    error: Annotated[
        float | None, _option("--error", "DEG", _TARGET, "The largest RMS phase error of a link.")
    ] = None
    beam_loss: Annotated[
        float | None, _option("--beam-loss", "DB", _TARGET, "The largest loss from the ideal beam.")
    ] = None
    null_depth: Annotated[
        float | None, _option("--null-depth", "DB", _TARGET, "The least depth of a null.")
    ] = None


def command(
    clock_flags: ClockFlags,
    array: ArrayFlags,
    noise: NoiseFlags,
    target: TargetFlags,
    motion: PlanMotionFlags,
    clocks: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="CLOCK",
            help="A profile or a preset: one for all transmitters, or one for each. "
            "Or an array's CONFIG.toml, alone.",
            show_default=False,
        ),
    ] = None,
    tracker: Annotated[
        str | None, typer.Option(metavar="KIND", help="unified (the default), local or individual.")
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for plan.png.")
    ] = Path("hwtrack-plan"),
    json: Json = False,
) -> None:
    """Forecast an array's phase error, beam gain and null depth.

    With a target, also find the longest update period that meets it.
    """
    if clocks and clocks[0].lower().endswith(".toml"):
        flags = clock_flags, array, noise, target, motion
        if len(clocks) > 1 or tracker or any(each != type(each)() for each in flags):
            raise ValueError("A configuration describes the whole array. Give it alone.")
        _plan_array(Path(clocks[0]), json)
        return
    transmitter_clocks, moving = clock_flags.transmitters(clocks or []), motion.model()
    claim_folder(output)
    with progress("Planning", 1.0) as advance:
        plan = asking.plan(
            transmitter_clocks,
            adev=clock_flags.adev or (),
            receiver_clocks=clock_flags.receiver or (),
            halve=clock_flags.halve,
            transmitters=array.transmitters or (),
            receivers=array.receivers or (),
            carrier_hz=array.carrier or (),
            update_period_s=array.update_period or (),
            latency_s=array.latency or (),
            r_rad2=noise.r_rad2,
            cn0_dbhz=noise.cn0,
            measuring_time_s=noise.measuring_time,
            tracker=tracker,
            error_deg=target.error,
            beam_loss_db=target.beam_loss,
            null_depth_db=target.null_depth,
            motion=moving,
            accelerometer_rate_hz=motion.reading_rate_hz,
            progress=advance,
        )
    from hwtrack.report.plan_figure import write_plan

    plot = write_plan(plan, output)
    if json:
        print_json(plan.to_json() | {"files": {"plot": str(plot)}})
    else:
        _print(plan)
        say(f"\nPlot: {plot}")
    warn(plan.warnings)


def _plan_array(path: Path, json: bool) -> None:
    from hwtrack.jobs.plan_array import plan_array

    plan = plan_array(path)
    if json:
        print_json(plan.to_json())
        return
    levels_db = {
        "Beam": plan.forecast_beam_db,
        "Ideal beam": plan.ideal_beam_db,
        "Null": plan.forecast_null_db,
        "Null, with soundings": plan.forecast_null_all_db,
    }
    say(f"{path}: mean power against incoherent transmission")
    print_table(
        ["", "Forecast (dB)"],
        ([name, f"{db:.2f}"] for name, db in levels_db.items() if db is not None),
        text=1,
    )
    say(
        f"On air {plan.on_air:.1%} of the time. The weakest sounding has an SNR of "
        f"{plan.sounding_snr_db:.0f} dB."
    )
    if plan.age_s:
        say(f"Weights would be {1e3 * plan.age_s:.1f} ms old.")
    warn(plan.warnings)


def _print(plan: Plan) -> None:
    say("\n".join(plan.assumptions))
    say("\nJust before newer weights arrive; powers are against incoherent transmission:")
    print_table((*_HEADINGS, ""), (_cells(row) for curve in plan.curves for row in curve))
    if plan.longest:
        say(f"\nThe longest update period for {plan.target}:")
        print_table((*_HEADINGS, ""), map(_answer_cells, plan.longest))


def _answer_cells(answer: LongestPeriod) -> list[str]:
    if answer.forecast:
        return _cells(answer.forecast)
    return [*_case_cells(answer.case), "any" if answer.met else "none", *[""] * 6]


def _cells(row: PlanRow) -> list[str]:
    return [
        *_case_cells(row.case),
        with_prefix(row.update_period_s, "s", 3),
        f"{row.rms_deg:.3g}°" if row.rms_deg < 999 else "> 999°",
        f"{row.beam_db:.2f} dB",
        f"{row.ideal_beam_db - row.beam_db:.3f} dB",
        f"{row.null_db:.1f} dB",
        f"{row.mean_null_db:.1f} dB",
        "slips" * row.slips_are_likely,
    ]


def _case_cells(case: Case) -> list[str]:
    size = f"{case.transmitters} × {case.receivers}"
    return [size, with_prefix(case.carrier_hz, "Hz"), with_prefix(case.latency_s, "s")]
