"""The tracker that a configuration calls for."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from hwtrack.arrays.tracker import ArrayTracker
from hwtrack.closed_loop.config import ArrayConfig, Receiver, Transmitter
from hwtrack.tracking.motion.model import MotionModel

if TYPE_CHECKING:
    from hwtrack.arrays.aided import AidedArrayTracker

LinkTracker: TypeAlias = "ArrayTracker | AidedArrayTracker"

_UNUSED_R_RAD2 = 1.0  # each observation brings its own
_MAGNITUDE_TIME_S, _STILL_MAGNITUDE_TIME_S = 10.0, 1e3


def tracker_arguments(
    config: ArrayConfig, receivers: Sequence[Receiver]
) -> tuple[tuple[Any, Any, float, float], dict[str, Any]]:
    """Those of an `ArrayTracker`, but for its kind."""
    senders = [config.oscillator_of(node) for node in config.transmitters]
    listeners = [config.oscillator_of(node) for node in receivers]
    return (senders, listeners, _UNUSED_R_RAD2, config.carrier_hz), {
        "halve_links": config.halve_links,
        "robust": True,
        "channel": config.channel_noise,
        "magnitude_time_s": _MAGNITUDE_TIME_S if config.channel_noise else _STILL_MAGNITUDE_TIME_S,
    }


def new_tracker(config: ArrayConfig, receivers: Sequence[Receiver], kind: str) -> LinkTracker:
    """A tracker of the links from every transmitter to `receivers`."""
    common, options = tracker_arguments(config, receivers)
    if not config.moves:
        return ArrayTracker(*common, kind=kind, **options)
    from hwtrack.arrays.aided import AidedArrayTracker

    rows = [config.receivers.index(node) for node in receivers]
    motion = [_told_motion(node, rows) for node in config.transmitters]
    return AidedArrayTracker(*common, motion=motion, halve_links=config.halve_links, robust=True)


def _told_motion(node: Transmitter, rows: list[int]) -> list[MotionModel] | MotionModel | None:
    """Its `belief`, toward each of these receivers. Without one, `motion` is taken as known."""
    if node.belief:
        return [node.belief.toward(row) for row in rows]
    return MotionModel.of_simulated(node.motion) if node.motion else None
