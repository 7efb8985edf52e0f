"""What a fit returns."""

from dataclasses import dataclass

from calibration.clock import ClockModel


@dataclass(frozen=True)
class Estimate:
    """A value and its 68.3 % interval. With `low` at zero, only `high` is known: an upper bound."""

    value: float
    low: float
    high: float

    def __float__(self) -> float:
        return self.value

    @property
    def is_upper_bound(self) -> bool:
        return self.low == 0

    @property
    def value_or_bound(self) -> float:
        return self.high if self.is_upper_bound else self.value

    def scaled(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.low * factor, self.high * factor)


@dataclass(frozen=True)
class NoiseFit:
    """The three-term fit of a link.

    `r_s2` is the variance of the white phase noise in one point of the record. `p_value` is the
    goodness-of-fit test's, and `adequate` says whether three terms describe the record.
    """

    r_s2: Estimate
    q1_s: Estimate
    q2_hz: Estimate
    adequate: bool
    p_value: float
    method: str

    @property
    def clock(self) -> ClockModel:
        return ClockModel(self.q1_s.value, self.q2_hz.value)
