"""A user's own precoder and tracker: what they must offer, and the checks on what they return."""

import importlib
import inspect
import runpy
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar, get_args

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from calibration.arrays import Floats
from drivers.errors import InputError
from hwtrack.arrays.power import PowerLimits
from hwtrack.arrays.precoders import Steering
from hwtrack.arrays.prediction import ArrayPrediction
from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.runtime.messaging.array_status import TrackerKind

_Config = TypeVar("_Config", bound=ArrayConfig)


class Precoder(Protocol):
    """Is called as `zero_force` is, and returns a `Steering` or one weight for each transmitter."""

    def __call__(
        self,
        prediction: ArrayPrediction,
        beams: list[int],
        nulls: list[int],
        /,
        *,
        total_power: float | None,
        transmitter_power: Floats,
    ) -> Steering | ArrayLike: ...


class ChannelTracker(Protocol):
    """What the loop uses of an `ArrayTracker`. It is copied, to go back for late soundings."""

    def update(
        self, time_s: float, phase_rad: Floats, /, *, r_rad2: Floats, magnitude: Floats
    ) -> object:
        """Take grids of receivers by transmitters, with NaN for a link that was not heard."""

    def predict(self, time_s: float, /) -> ArrayPrediction:
        """The links at any instant from the last update on."""

    def restart(
        self, *, transmitter: int, receiver: int, frequency_hz: float, frequency_sd_hz: float
    ) -> None:
        """One link starts afresh, at this frequency."""


PrecoderChoice = Precoder | Callable[[], Precoder] | str | None
TrackerChoice = Callable[..., ChannelTracker] | str | None

PRECODERS = ("zero-forcing", "least-leakage")
TRACKERS: tuple[str, ...] = get_args(TrackerKind)


class PluginError(RuntimeError):
    """A user's precoder or tracker failed, and the array was muted.

    Args:
        message: Which one, and how.
    """

    def __init__(self, message: str) -> None:
        super().__init__(message)


@dataclass
class Plugins:
    """None stands for the configuration's own. `failure` is the first error of either."""

    precoder: Callable[..., Any] | None = None
    tracker: Callable[..., Any] | None = None
    failure: PluginError | None = None

    @property
    def names(self) -> dict[str, str]:
        chosen = {"precoder": self.precoder, "tracker": self.tracker}
        return {role: name_of(plugin) for role, plugin in chosen.items() if plugin is not None}


def with_algorithms(
    config: _Config, precoder: PrecoderChoice, tracker: TrackerChoice
) -> tuple[_Config, Plugins]:
    """A built-in one's name goes into the configuration. Other text names code to import."""
    plugins = Plugins()
    for role, choice, known in (("precoder", precoder, PRECODERS), ("tracker", tracker, TRACKERS)):
        if isinstance(choice, str) and choice in known:
            config = replace(config, **{role: choice})
            config.__post_init__()
        elif choice is not None:
            plugin = _imported(choice, role, [*known]) if isinstance(choice, str) else choice
            if not callable(plugin):
                raise InputError(f"The {role} must be a function or a class, not {plugin!r}.")
            setattr(plugins, role, plugin)
    return config, plugins


def name_of(plugin: object) -> str:
    if isinstance(plugin, str):
        return plugin
    named = getattr(plugin, "func", plugin)
    return getattr(named, "__name__", type(named).__name__)


def _imported(text: str, role: str, known: list[str]) -> object:
    place, _, name = text.rpartition(":")
    if not (place and name):
        raise InputError(
            f"There is no {role} '{text}'. Choose {', '.join(known)}, or your own as FILE.py:NAME."
        )
    is_file = place.endswith(".py")
    if is_file and not Path(place).is_file():
        raise InputError(f"Cannot load the {role} {text}: there is no file {place}.")
    try:
        names = runpy.run_path(place) if is_file else vars(importlib.import_module(place))
    except Exception as error:
        raise InputError(f"Cannot load the {role} {text}: {error!r}.") from error
    if name not in names:
        raise InputError(f"Cannot load the {role} {text}: {place} defines no '{name}'.")
    return names[name]


class _UnusableError(Exception):
    """What a plug-in returned cannot be sent."""


@contextmanager
def _blamed(subject: str) -> Iterator[None]:
    try:
        yield
    except _UnusableError as error:
        raise PluginError(f"{subject} returned {error}, so the array was muted.") from None
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        package = Path(__file__).parents[1]
        theirs = [each for each in frames[1:] if package not in Path(each.filename).parents]
        where = f" at {Path(theirs[0].filename).name}, line {theirs[0].lineno}" if theirs else ""
        raise PluginError(f"{subject} raised {error!r}{where}, so the array was muted.") from error


def _finite(name: str, values: Any, shape: tuple[int, ...], signed: bool = True) -> None:
    if np.shape(values) != shape:
        raise _UnusableError(f"{name} of shape {np.shape(values)}, where {shape} is needed")
    if not np.isfinite(values).all():
        raise _UnusableError(f"NaN or infinity in {name}")
    if not signed and np.min(values) < 0:
        raise _UnusableError(f"a negative {name}")


class CheckedPrecoder:
    """Whatever it returns, muted transmitters stay mute and the power stays within its limits."""

    def __init__(self, plugin: Callable[..., Any]) -> None:
        self._subject = f"The precoder {name_of(plugin)}"
        with _blamed(self._subject):
            self._precoder: Any = plugin() if inspect.isclass(plugin) else plugin

    def __call__(
        self,
        prediction: ArrayPrediction,
        beams: list[int],
        nulls: list[int],
        *,
        total_power: float | None,
        transmitter_power: Floats,
    ) -> Steering:
        shape = transmitter_power.shape
        limits = PowerLimits.checked(total_power, transmitter_power.copy(), *shape)
        frequency_hz = -prediction.frequency_hz[beams[0]]
        with _blamed(self._subject):
            asked = deepcopy(prediction), [*beams], [*nulls]
            got = self._precoder(
                *asked, total_power=total_power, transmitter_power=limits.each.copy()
            )
            if got is None:
                raise _UnusableError("nothing")
            if not isinstance(got, Steering):
                got = Steering(prediction.time_s, np.asarray(got, complex), frequency_hz)
            _finite("weights", got.weights, shape)
            _finite("frequency_hz", got.frequency_hz, shape)
            _finite("time_s", got.time_s, ())
        sending, weights = limits.each > 0, np.zeros(shape, complex)
        wanted = got.at(prediction.time_s)[sending]
        wanted /= max(np.abs(wanted).max(), 1.0)  # so that no square overflows
        weights[sending] = PowerLimits(limits.total, limits.each[sending]).respected(wanted)
        return Steering(prediction.time_s, weights, np.asarray(got.frequency_hz), got.warnings)


class CheckedTracker:
    """Makes a user's tracker as an `ArrayTracker` is made, with those options that it takes."""

    def __init__(
        self, plugin: Callable[..., Any], arguments: tuple[Any, ...], options: dict[str, Any]
    ) -> None:
        self._subject = f"The tracker {name_of(plugin)}"
        self.shape = len(arguments[1]), len(arguments[0])
        self.time_s: float | None = None
        with _blamed(self._subject):
            taken = inspect.signature(plugin).parameters
            takes_all = any(each.kind is each.VAR_KEYWORD for each in taken.values())
            left = options.keys() - getattr(plugin, "keywords", {}).keys()
            given = {key: options[key] for key in left if takes_all or key in taken}
            self._tracker: ChannelTracker = plugin(*arguments, **given)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(getattr(self._tracker, "warnings", ()))

    def update(self, time_s: float, phase_rad: Floats, **grids: Floats) -> None:
        with _blamed(self._subject):
            copies = {name: grid.copy() for name, grid in grids.items()}
            self._tracker.update(time_s, phase_rad.copy(), **copies)
        self.time_s = time_s

    def restart(self, **link: Any) -> None:
        with _blamed(self._subject):
            self._tracker.restart(**link)

    def accelerate(self, transmitter: int, time_s: Floats, acceleration_m_s2: Floats) -> None:
        if accelerate := getattr(self._tracker, "accelerate", None):
            with _blamed(self._subject):
                accelerate(transmitter, time_s, acceleration_m_s2)

    def predict(self, time_s: float) -> ArrayPrediction:
        with _blamed(self._subject):
            got = self._tracker.predict(time_s)
            if not isinstance(got, ArrayPrediction):
                raise _UnusableError(f"a {type(got).__name__}, where an ArrayPrediction is needed")
            for name in ("phase_rad", "frequency_hz"):
                _finite(name, getattr(got, name), self.shape)
            for name in ("variance_rad2", "frequency_variance_hz2", "magnitude"):
                _finite(name, getattr(got, name), self.shape, signed=False)

        def covariance_rad2(receiver: int) -> Floats:
            with _blamed(self._subject):
                covariance = got.covariance_rad2(receiver)
                _finite("covariance_rad2", covariance, (self.shape[1],) * 2)
            return covariance

        changed: dict[str, Any] = {"time_s": time_s, "covariance_rad2": covariance_rad2}
        return ArrayPrediction(**vars(got) | changed)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = object.__new__(type(self))
        with _blamed(f"{self._subject}, on being copied,"):
            vars(twin).update(deepcopy(vars(self), memo))
        return twin
