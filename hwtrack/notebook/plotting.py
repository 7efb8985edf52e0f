"""`hwtrack.plot`: any record or result, drawn as its command draws it."""

from functools import singledispatch
from typing import TYPE_CHECKING

from calibration.record import PhaseRecord
from calibration.stability.deviation import Deviation
from calibration.stability.spectrum import PhaseNoise
from hwtrack.analysis.bench.comparison import Comparison
from hwtrack.analysis.bench.hat import Hat
from hwtrack.analysis.bench.spectrum import SpectrumResult
from hwtrack.analysis.bench.stability import StabilityResult
from hwtrack.analysis.characterization import Characterization
from hwtrack.analysis.inspection import Inspection
from hwtrack.analysis.planning.request import Plan
from hwtrack.analysis.trend.result import Trend
from hwtrack.closed_loop.recorded.history import ArrayHistory
from hwtrack.closed_loop.recorded.replaying import ArrayReplay
from hwtrack.closed_loop.recorded.table import Sweep
from hwtrack.jobs.calibrate import ArrayCalibration
from hwtrack.jobs.experiment import Experiment
from hwtrack.report.array_files import power_figure
from hwtrack.report.plan_figure import draw_nulls
from hwtrack.report.record_figures import phase_figure
from hwtrack.report.spectrum_figures import spectrum_figure
from hwtrack.report.stability_figures import deviation_figure, overlay_figure
from hwtrack.report.sweep_files import sweep_figure
from hwtrack.report.trend_files import draw_frequency
from hwtrack.sources.stored_spectra import MeasuredSpectrum
from hwtrack.tracking.screening.screen import Screening

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot(record_or_result: object, ax: "Axes | None" = None) -> "Axes":
    """Draw a record's phase, or a result's main figure, and return the matplotlib Axes.

    Args:
        record_or_result: A `PhaseRecord`, or a result that has a curve.
        ax: Where to draw. Default: a new pyplot figure.
    """
    kind = type(record_or_result)
    if _draw.dispatch(kind) is _draw.dispatch(object):
        raise ValueError(f"A {kind.__name__} has no curve. Plot a record, or a result with one.")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    _draw(record_or_result, ax)
    return ax


@singledispatch
def _draw(shown: object, axis: object) -> None:
    raise NotImplementedError


@_draw.register
def _(record: PhaseRecord, axis: object) -> None:
    phase_figure(record, axis=axis)


@_draw.register
def _(screening: Screening, axis: object) -> None:
    phase_figure(screening.measured, screening.events, axis=axis)


@_draw.register
def _(deviation: Deviation, axis: object) -> None:
    deviation_figure(deviation, axis=axis)


@_draw.register
def _(noise: PhaseNoise, axis: object) -> None:
    spectrum_figure(MeasuredSpectrum(noise), axis=axis)


@_draw.register
def _(result: Characterization, axis: object) -> None:
    deviation_figure(
        result.deviation, result.fit, result.record, result.floor, None, result.model, axis=axis
    )


@_draw.register
def _(unit: Inspection, axis: object) -> None:
    _draw(unit.result, axis)


@_draw.register
def _(result: StabilityResult, axis: object) -> None:
    statistic, first = next(iter(result.deviations.items()))
    deviation_figure(first, floor=result.floors.get(statistic), mask=result.mask, axis=axis)


@_draw.register
def _(result: SpectrumResult, axis: object) -> None:
    record, asked = result.prepared.record, result.request
    limits = result.floor, asked.mask, asked.spur_limit_dbc
    spectrum_figure(result.spectrum, result.fit, record, *limits, axis=axis)


@_draw.register
def _(result: Comparison, axis: object) -> None:
    deviations = {run.label: run.deviation for run in result.runs}
    overlay_figure(deviations, result.floor, result.mask, axis=axis)


@_draw.register
def _(hat: Hat, axis: object) -> None:
    overlay_figure(dict(zip(hat.names, hat.deviations, strict=True)), axis=axis)


@_draw.register
def _(plan: Plan, axis: object) -> None:
    draw_nulls(plan, axis)


@_draw.register
def _(trend: Trend, axis: object) -> None:
    draw_frequency(axis, trend)


@_draw.register
def _(run: ArrayHistory | ArrayReplay, axis: object) -> None:
    power_figure(run, axis=axis)


@_draw.register
def _(experiment: Experiment, axis: object) -> None:
    if experiment.history is None:
        raise ValueError("Only a recorded run has a curve. Give `run_experiment` an `output`.")
    power_figure(experiment.history, axis=axis)


@_draw.register
def _(calibration: ArrayCalibration, axis: object) -> None:
    _draw(calibration.hat, axis)


@_draw.register
def _(sweep: Sweep, axis: object) -> None:
    sweep_figure(sweep, axis)
