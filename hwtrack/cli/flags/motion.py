"""The options that describe a moving node and its accelerometer."""

import logging
import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
import typer

from hwtrack.cli.flags.declaring import hertz, seconds
from hwtrack.sources.acceleration_log import AccelerationLog, read_acceleration
from hwtrack.tracking.motion.model import MotionModel
from sim_backend.motion import MotionSettings, SimulatedAccelerometer

if TYPE_CHECKING:
    from hwtrack.sources.accelerometers import Aid

_PANEL = "Motion"
_TYPICAL = MotionModel()


def _option(name: str, metavar: str, help: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help, rich_help_panel=_PANEL)


Noise = Annotated[
    float | None, _option("--accelerometer-noise", "M/S2", "RMS of one reading. Default: 0.01.")
]
Jerk = Annotated[
    float | None,
    _option("--jerk", "M2/S5", "Acceleration changes by √(this·t) in t. Default: 0.04."),
]
BiasWalk = Annotated[
    float | None,
    _option("--bias-walk", "M2/S5", "The sensor's bias changes by √(this·t) in t. Default: 1e-8."),
]


@dataclass(frozen=True)
class SensorFlags:
    accelerometer: Annotated[
        str | None,
        _option(
            "--accelerometer",
            "READINGS",
            "A CSV log of time and one or three axes; sim for a sim: source's own sensor; or, "
            "when tracking, zmq:ENDPOINT.",
        ),
    ] = None
    sensor_unit: Annotated[
        str | None,
        _option("--accelerometer-unit", "UNIT", "m/s2, g or mg. Default: the log's header."),
    ] = None
    sensor_start_s: Annotated[
        float | None,
        seconds(
            "--accelerometer-start",
            help="The sensor's time at the source's first sample. Default: 0.",
            signed=True,
            panel=_PANEL,
        ),
    ] = None
    noise_m_s2: Noise = None

    def read_log(self) -> AccelerationLog:
        log = read_acceleration(
            Path(self.accelerometer or ""), self.sensor_unit, self.sensor_start_s
        )
        for note in log.notes:
            logging.getLogger("hwtrack").info(note)
        return log


@dataclass(frozen=True)
class MotionFlags:
    sensor: SensorFlags
    sensitivity: Annotated[
        str | None,
        _option("--sensitivity", "S2/M", "γ for each axis, as X or X,Y,Z. Default: unknown."),
    ] = None
    direction: Annotated[
        str | None,
        _option("--direction", "X,Y,Z", "Toward the receiver, in the sensor's axes; 0 is a cable."),
    ] = None
    gravity: Annotated[
        str | None,
        _option("--gravity", "X,Y,Z", "The reading at rest, in m/s². Default: learnt."),
    ] = None
    jerk_m2_s5: Jerk = None
    bias_walk_m2_s5: BiasWalk = None
    learn: Annotated[
        bool,
        typer.Option(
            "--learn-coupling",
            help="Take --direction and --sensitivity as guesses, and correct them while tracking.",
            rich_help_panel=_PANEL,
        ),
    ] = False

    def open(self, source: str, seed: int = 0, keys: Path | None = None) -> "Aid | None":
        """The readings and their model, or None without --accelerometer."""
        name = self.sensor.accelerometer
        if name is None:
            if self != MotionFlags(SensorFlags()):
                raise ValueError("The options for motion need --accelerometer.")
            return None
        from hwtrack.sources import accelerometers as sources

        if name == "sim":
            settings = simulated_motion(source)
            sensor = SimulatedAccelerometer(settings, seed)
            model = self._changed(MotionModel.of_simulated(settings))
            return sources.Aid(sources.SimulatedReadings(sensor), model, [])
        readings: sources.Readings
        if name.startswith("zmq:"):
            if self.sensor.sensor_unit is not None:
                raise ValueError("A stream is always in m/s². Leave out --accelerometer-unit.")
            given = (self.direction, self.sensitivity, self.gravity)
            model = self._model(3 if any("," in (text or "") for text in given) else 1)
            endpoint = name.removeprefix("zmq:")
            readings = sources.StreamedReadings(
                endpoint, model.axes, self.sensor.sensor_start_s, keys
            )
        else:
            log = self.sensor.read_log()
            model = self._model(log.acceleration_m_s2.shape[1])
            readings = sources.LoggedReadings(log)
        unknown = (
            "No --sensitivity was given, so only Doppler is corrected. `hwtrack sensitivity` "
            "measures it."
        )
        is_known = self.sensitivity is not None or self.learn
        return sources.Aid(readings, model, [] if is_known else [unknown])

    def _model(self, axes: int) -> MotionModel:
        if axes == 3 and self.direction is None:
            raise ValueError(
                "Three axes need --direction: toward the receiver in the sensor's axes, such as "
                "1,0,0, or 0 for a cable."
            )
        unknown = MotionModel(
            sensitivity_s2_m=(0.0,) * axes,
            sensitivity_sd_s2_m=_TYPICAL.sensitivity_s2_m[0],
            direction=(1.0,) * axes,
        )
        return self._changed(unknown)

    def _changed(self, model: MotionModel) -> MotionModel:
        changes = {
            "sensitivity_s2_m": _vector("--sensitivity", self.sensitivity, model.axes),
            "sensitivity_sd_s2_m": None if self.sensitivity is None else 0.0,
            "direction": _vector("--direction", self.direction, model.axes),
            "gravity_m_s2": _vector("--gravity", self.gravity, model.axes),
            "jerk_m2_s5": self.jerk_m2_s5,
            "noise_m_s2": self.sensor.noise_m_s2,
            "bias_walk_m2_s5": self.bias_walk_m2_s5,
            "learn": self.learn,
        }
        return _with(model, changes)


@dataclass(frozen=True)
class PlanMotionFlags:
    moving: Annotated[
        bool,
        typer.Option(
            "--moving",
            help="The transmitters move along the line of sight.",
            rich_help_panel=_PANEL,
        ),
    ] = False
    reading_rate_hz: Annotated[
        float | None,
        hertz(
            "--accelerometer-rate",
            help="They move, and each reads an accelerometer this often.",
            panel=_PANEL,
        ),
    ] = None
    noise_m_s2: Noise = None
    jerk_m2_s5: Jerk = None
    bias_walk_m2_s5: BiasWalk = None
    sensitivity_s2_m: Annotated[
        float | None, _option("--sensitivity", "S2/M", "The crystals' γ. Default: 1e-10.")
    ] = None

    def model(self) -> MotionModel | None:
        """None if the transmitters are at rest."""
        if self == PlanMotionFlags():
            return None
        if self.reading_rate_hz is None and (self.noise_m_s2, self.bias_walk_m2_s5) != (None, None):
            raise ValueError("--accelerometer-noise and --bias-walk need --accelerometer-rate.")
        changes = {
            "sensitivity_s2_m": None if self.sensitivity_s2_m is None else (self.sensitivity_s2_m,),
            "jerk_m2_s5": self.jerk_m2_s5,
            "noise_m_s2": self.noise_m_s2,
            "bias_walk_m2_s5": self.bias_walk_m2_s5,
        }
        return _with(_TYPICAL, changes)


def simulated_motion(source: str) -> MotionSettings:
    from sim_backend.presets import open_simulator

    if source.startswith("sim:"):
        motion = open_simulator(source.removeprefix("sim:")).truth.scenario.motion
        if motion is not None:
            return motion
    raise ValueError("--accelerometer sim needs a source sim:FILE.toml with a [motion] table.")


def _with(model: MotionModel, changes: dict[str, Any]) -> MotionModel:
    given = {name: value for name, value in changes.items() if value is not None}
    return MotionModel(**msgspec.structs.asdict(model) | given)


def _vector(option: str, text: str | None, axes: int) -> tuple[float, ...] | None:
    if text is None:
        return None
    try:
        values = tuple(float(part) for part in text.split(","))
    except ValueError:
        values = ()
    values = values * axes if values == (0.0,) else values
    if len(values) != axes or not all(map(math.isfinite, values)):
        wanted = "one number" if axes == 1 else "three numbers, X,Y,Z"
        raise ValueError(f"For this accelerometer {option} takes {wanted}, not '{text}'.")
    return values
