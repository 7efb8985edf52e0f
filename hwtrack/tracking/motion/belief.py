"""What an array's trackers are told of a transmitter that moves. The truth may differ."""

from typing import Annotated

import msgspec

from drivers.settings import NonNegative, Positive, Settings
from hwtrack.tracking.motion.model import MotionModel

Vector = tuple[float, float, float]

_TYPICAL_SENSITIVITY_S2_M = 1e-10


class MotionBelief(Settings, frozen=True, kw_only=True):
    """Vectors are in the sensor's axes. `directions` has one for each receiver."""

    accelerometer: Annotated[str, msgspec.Meta(pattern="^zmq:.")] | None = None
    direction: Vector | None = None
    directions: tuple[Vector, ...] = ()
    sensitivity_s2_m: Vector | None = None
    gravity_m_s2: Vector | None = None
    jerk_m2_s5: NonNegative = 4e-2
    noise_m_s2: Positive = 0.01
    bias_walk_m2_s5: NonNegative = 1e-8
    learn: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.direction and self.directions:
            raise ValueError("give either `direction` or `directions`, not both")
        if not (self.learn or self.direction or self.directions):
            raise ValueError("with `learn` = false, give a `direction`")
        for receiver in range(len(self.directions) or 1):
            self.toward(receiver)

    def toward(self, receiver: int) -> MotionModel:
        """The model of the link to the receiver with this number."""
        direction = self.directions[receiver] if self.directions else self.direction
        return MotionModel(
            sensitivity_s2_m=self.sensitivity_s2_m or (0.0, 0.0, 0.0),
            sensitivity_sd_s2_m=0.0 if self.sensitivity_s2_m else _TYPICAL_SENSITIVITY_S2_M,
            direction=direction or (1.0, 0.0, 0.0),
            jerk_m2_s5=self.jerk_m2_s5,
            noise_m_s2=self.noise_m_s2,
            gravity_m_s2=self.gravity_m_s2,
            bias_walk_m2_s5=self.bias_walk_m2_s5,
            learn=self.learn,
        )
