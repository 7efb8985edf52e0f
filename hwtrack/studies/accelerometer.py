"""Brown, David and Bidigare, Figures 3 to 6: what an accelerometer adds to slow feedback."""

import math
from typing import Annotated, Any

import numpy as np
from matplotlib.figure import Figure
from msgspec import Meta

from calibration.arrays import Floats
from calibration.clock import ClockModel
from calibration.motion import LIGHT_M_S
from drivers.settings import NonNegative, Positive, Settings
from hwtrack.report import style
from hwtrack.studies.runner import Columns, Runner
from hwtrack.studies.study import Claim, Reproduction, Study
from hwtrack.tracking.forecast import beam_gain, null_power
from hwtrack.tracking.motion.model import MotionModel
from hwtrack.tracking.motion.tracker import AidedTracker
from sim_backend.motion import MotionSettings, Trajectory
from sim_backend.oscillator import Oscillator, OscillatorSettings

_UPDATES = 20  # the paper judges the interval after the twentieth
_FIRST_FREQUENCY_SD_HZ = 1.0
_JUST_AFTER_S = 1e-8
_MOST_READINGS = 20_000  # between two updates
_CASES = {"without": False, "with": True}
_COLOURS = {"without": style.ORANGE, "with": style.BLUE}


class AccelerometerParameters(Settings, frozen=True, kw_only=True):
    q1_s: Annotated[NonNegative, Meta(description="White frequency noise of each clock")] = 1e-22
    q2_hz: Annotated[NonNegative, Meta(description="Random-walk noise of each clock")] = 1e-23
    jerk_m2_s5: Annotated[Positive, Meta(description="q3, the strength of white jerk")] = 4e-2
    sensitivity_s2_m: Annotated[float, Meta(description="γ, the crystal's sensitivity")] = 1e-10
    r1_s2: Annotated[Positive, Meta(description="Variance of a time offset")] = 4e-24
    r2_m2_s4: Annotated[Positive, Meta(description="Variance of a reading")] = 1e-4
    reading_period_s: Annotated[float, Meta(ge=1e-3, description="T, between readings")] = 0.01
    update_period_s: Annotated[Positive, Meta(description="Tf, between time offsets")] = 0.5
    carrier_hz: Annotated[Positive, Meta(description="Nominal frequency")] = 900e6
    transmitters: Annotated[int, Meta(ge=2, le=1000, description="N, for beam and null")] = 10
    unaided_periods_s: Annotated[
        tuple[Positive, ...], Meta(description="Values of Tf in Figure 6")
    ] = (0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        for period_s in (self.update_period_s, *self.unaided_periods_s):
            steps = period_s / self.reading_period_s
            if not (steps <= _MOST_READINGS and math.isclose(steps, max(round(steps), 1))):
                raise ValueError(
                    f"`update_period_s` and `unaided_periods_s` must be 1 to {_MOST_READINGS} "
                    f"whole times `reading_period_s`, which {period_s:g} is not"
                )

    @property
    def motion(self) -> MotionModel:
        """The paper's three states: one axis, with no bias and no gravity."""
        return MotionModel(
            sensitivity_s2_m=(self.sensitivity_s2_m,),
            jerk_m2_s5=self.jerk_m2_s5,
            noise_m_s2=math.sqrt(self.r2_m2_s4),
            gravity_m_s2=(0.0,),
            bias_m_s2=0.0,
            bias_walk_m2_s5=0.0,
        )

    def steps(self, period_s: float | None = None) -> int:
        return round((period_s or self.update_period_s) / self.reading_period_s)


def run(parameters: AccelerometerParameters, runner: Runner) -> Reproduction:
    (trials,) = runner.simulate("Moving arrays", _trials, [parameters], batch=10)
    steps, count = parameters.steps(), parameters.transmitters
    numbers: dict[str, Any] = {"time_s": _grid(steps).ravel() * parameters.reading_period_s}
    for case, aided in _CASES.items():
        variance_rad2 = _variance_rad2(parameters, steps, aided)
        stated = variance_rad2, beam_gain(variance_rad2, count), null_power(variance_rad2)
        found = (trials[f"{case} {name}"].mean(axis=0) for name in ("square", "beam", "null"))
        numbers[case] = {"covariance": _curves(*stated), "monte_carlo": _curves(*found)}
    numbers["feedback"] = _equal_periods(parameters)
    figures = {
        "figure-3": _figure_in_time(numbers, "rms_deg", "RMS phase prediction error (°)"),
        "figure-4": _figure_in_time(numbers, "beam_db", f"Beam gain of {count} nodes (dB)"),
        "figure-5": _figure_in_time(numbers, "null_db", "Null, against incoherent power (dB)"),
        "figure-6": _figure_of_feedback(numbers["feedback"]),
    }
    return Reproduction(figures, numbers, _claims(numbers, 10 * math.log10(count)))


def _grid(steps: int) -> np.ndarray:
    """Reading numbers: a row for each interval, from after its update to before the next."""
    return steps * np.arange(_UPDATES)[:, None] + np.arange(steps + 1)


def _track(
    parameters: AccelerometerParameters, steps: int, observed_rad: Floats, readings: Floats | None
) -> tuple[Floats, Floats]:
    """Predicted phase and its variance on the grid, from a phase at each update."""
    tracker = AidedTracker(
        ClockModel(parameters.q1_s, parameters.q2_hz).scaled(2),
        parameters.motion,
        r_rad2=parameters.r1_s2 * (math.tau * parameters.carrier_hz) ** 2,
        carrier_hz=parameters.carrier_hz,
        wrapped=False,  # the paper measures time offsets
        frequency_sd_hz=_FIRST_FREQUENCY_SD_HZ,
    )
    if readings is not None:
        tracker.accelerate(parameters.reading_period_s * np.arange(len(readings)), readings)
    tracker.update(0.0, observed_rad[0])
    time_s = _grid(steps) * parameters.reading_period_s
    time_s[:, 0] += _JUST_AFTER_S
    phase_rad = np.full(time_s.shape, np.nan)
    phase_rad[:, -1] = observed_rad[1:]
    stated = tracker.update_many(time_s.ravel(), phase_rad.ravel())
    return stated.predicted_rad.reshape(time_s.shape), stated.variance_rad2.reshape(time_s.shape)


def _variance_rad2(parameters: AccelerometerParameters, steps: int, aided: bool) -> Floats:
    """The covariance does not depend on what is measured."""
    readings = np.zeros(_UPDATES * steps + 1) if aided else None
    return _track(parameters, steps, np.zeros(_UPDATES + 1), readings)[1]


def _link(
    parameters: AccelerometerParameters, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """One simulated link's true phase and acceleration, at each reading."""
    time_s = np.arange(_UPDATES * parameters.steps() + 1, dtype=float) * parameters.reading_period_s
    seed = int(random.integers(2**62))
    gamma = (parameters.sensitivity_s2_m, 0.0, 0.0)
    motion = MotionSettings(jerk_m2_s5=parameters.jerk_m2_s5, sensitivity_s2_m=gamma)
    both_ends = OscillatorSettings(q1_s=2 * parameters.q1_s, q2_hz=2 * parameters.q2_hz)
    clock = Oscillator(both_ends, np.random.SeedSequence(seed), parameters.reading_period_s)
    path = Trajectory(motion, seed)
    # The start is drawn from the tracker's prior, so the two methods agree from the first step.
    first_m_s2 = random.normal(0.0, math.sqrt(parameters.motion.prior()[1][0]))
    error_s = clock.knots(0, len(time_s)) + path.time_error_s(time_s)
    error_s += first_m_s2 * time_s**2 / (2 * LIGHT_M_S)
    cycles = parameters.carrier_hz * error_s + random.normal(0.0, _FIRST_FREQUENCY_SD_HZ) * time_s
    return math.tau * cycles, first_m_s2 + path.acceleration_m_s2(time_s)[:, 0]


def _trials(
    parameters: AccelerometerParameters, count: int, random: np.random.Generator
) -> Columns:
    """Squared error, and the power that the nodes' signals really add up to."""
    steps, nodes = parameters.steps(), parameters.transmitters
    grid, noise_rad = _grid(steps), math.tau * parameters.carrier_hz * math.sqrt(parameters.r1_s2)
    errors_rad = np.empty((len(_CASES), count, *grid.shape, nodes))
    for trial, node in np.ndindex(count, nodes):
        phase_rad, acceleration_m_s2 = _link(parameters, random)
        observed_rad = random.normal(phase_rad[::steps], noise_rad)
        readings = random.normal(acceleration_m_s2, math.sqrt(parameters.r2_m2_s4))
        for errors, aided in zip(errors_rad, _CASES.values(), strict=True):
            predicted_rad, _ = _track(parameters, steps, observed_rad, readings if aided else None)
            errors[trial, ..., node] = phase_rad[grid] - predicted_rad
    cancelling = np.exp(1j * math.tau * np.arange(nodes) / nodes)
    columns = {}
    for case, errors in zip(_CASES, errors_rad, strict=True):
        arriving = np.exp(1j * errors)
        columns[f"{case} square"] = np.mean(errors**2, axis=-1)
        columns[f"{case} beam"] = np.abs(arriving.sum(axis=-1)) ** 2 / nodes
        columns[f"{case} null"] = np.abs(arriving @ cancelling) ** 2 / nodes
    return columns


def _mean_rms_deg(variance_rad2: Floats) -> float:
    return math.degrees(np.sqrt(variance_rad2[-1, :-1]).mean())


def _curves(variance_rad2: Floats, beam: Floats, null: Floats) -> dict[str, Any]:
    curves = {
        "rms_deg": np.degrees(np.sqrt(variance_rad2)).ravel(),
        "beam_db": 10 * np.log10(beam).ravel(),
        "null_db": 10 * np.log10(null).ravel(),
    }
    ends = {f"end_{name}": float(values[-1]) for name, values in curves.items()}
    return ends | {"mean_rms_deg": _mean_rms_deg(variance_rad2)} | curves


def _equal_periods(parameters: AccelerometerParameters) -> list[dict[str, Any]]:
    """For each unaided period, the longest aided one with no more mean RMS error."""

    def mean_rms_deg(steps: int, aided: bool) -> float:
        return _mean_rms_deg(_variance_rad2(parameters, steps, aided))

    rows = []
    for period_s in sorted(parameters.unaided_periods_s):
        allowed_deg = mean_rms_deg(low := parameters.steps(period_s), False)
        high = 2 * low
        while high <= _MOST_READINGS and mean_rms_deg(high, True) <= allowed_deg:
            low, high = high, 2 * high
        while high - low > 1:
            middle = (low + high) // 2
            meets = mean_rms_deg(middle, True) <= allowed_deg
            low, high = (middle, high) if meets else (low, middle)
        aided_s = low * parameters.reading_period_s
        rows.append({"without_s": period_s, "with_s": aided_s, "reduction": aided_s / period_s})
    return rows


def _claims(numbers: dict[str, Any], ideal_db: float) -> list[Claim]:
    def end(case: str, key: str, method: str = "monte_carlo") -> float:
        return float(numbers[case][method][f"end_{key}"])

    def both(case: str, key: str, form: str, unit: str) -> str:
        stated = end(case, key, "covariance")
        return f"{end(case, key):{form}}{unit} (covariance {stated:{form}})"

    feedback = numbers["feedback"]
    periods = "; ".join(f"{row['without_s']:g} → {row['with_s']:.3g} s" for row in feedback[::2])
    losses_db = {case: ideal_db - end(case, "beam_db") for case in _CASES}
    return [
        Claim(
            "RMS error just before an update",
            "Much smaller with an accelerometer",
            f"{both('without', 'rms_deg', '.2f', '°')} without; "
            f"{both('with', 'rms_deg', '.2f', '°')} with",
            end("with", "rms_deg") < end("without", "rms_deg") / 2,
            "Equation 30 is misprinted: acceleration is observed every T, time offset every Tf. "
            "As in equations 33 and 34, the links' errors are independent here.",
        ),
        Claim(
            "Beam, without",
            "About 1 dB is lost",
            both("without", "beam_db", ".2f", " dB"),
            abs(losses_db["without"] - 1) < 0.3,
        ),
        Claim(
            "Beam, with",
            "Almost ideal",
            both("with", "beam_db", ".3f", " dB"),
            losses_db["with"] < 0.1,
        ),
        Claim(
            "Null, without",
            "Often above -10 dB",
            both("without", "null_db", ".1f", " dB"),
            end("without", "null_db") > -10,
        ),
        Claim(
            "Null, with",
            "Below -20 dB",
            both("with", "null_db", ".1f", " dB"),
            end("with", "null_db") < -20,
        ),
        Claim(
            "Feedback period for equal error",
            "Longer, most of all where feedback is slow",
            periods,
            feedback[-1]["reduction"] > feedback[0]["reduction"] >= 1,
        ),
    ]


def _figure_in_time(numbers: dict[str, Any], key: str, label: str) -> Figure:
    figure, (axis,) = style.new_figure(size_in=(8.4, 4.2))
    time_s = numbers["time_s"]
    for case, colour in _COLOURS.items():
        found, stated = (numbers[case][method][key] for method in ("monte_carlo", "covariance"))
        axis.plot(time_s, found, color=colour, label=f"Monte Carlo, {case} accelerometer")
        axis.plot(
            time_s, stated, color=style.BLACK, lw=0.8, ls=":", label="Covariance" * _CASES[case]
        )
    # The first updates, while frequency and acceleration are unknown, would dwarf the rest.
    steady = np.array([numbers[case]["covariance"][key][len(time_s) // 2 :] for case in _CASES])
    margin = np.ptp(steady) * 0.3
    axis.set_ylim(0 if key == "rms_deg" else steady.min() - margin, steady.max() + margin)
    axis.set(xlabel="Time (s)", ylabel=label, xlim=(0, time_s[-1]))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def _figure_of_feedback(rows: list[dict[str, Any]]) -> Figure:
    figure, (axis,) = style.new_figure()
    axis.semilogx([1 / row["without_s"] for row in rows], [row["reduction"] for row in rows], "o-")
    axis.xaxis.set_major_formatter("{x:g}")
    axis.set(xlabel="Feedback rate without an accelerometer (Hz)", ylim=(0, None))
    axis.set(ylabel="Reduction in feedback rate (times)", title="For the same mean RMS error")
    return figure


STUDY = Study(
    paper="Brown, David and Bidigare, Improving Coherence in Distributed MISO Communication "
    "Systems with Local Accelerometer Measurements",
    parameters=AccelerometerParameters,
    run=run,
    default_trials=100,
    full_trials=1000,
)
