"""What a fit returns."""

import math
from dataclasses import dataclass, replace

from calibration.clock import ClockModel
from calibration.showing import Shown


@dataclass(frozen=True)
class Estimate:
    """A value and its 68.3 % interval. With `low` at zero, only `high` is known: an upper bound.

    Args:
        value: The best estimate, in the unit of whatever holds it.
        low: The interval's lower end.
        high: Its upper end.
    """

    value: float
    low: float
    high: float

    def __float__(self) -> float:
        return self.value

    def __format__(self, style: str) -> str:
        """`style` applies to the value and to the ends of its interval."""
        if not style:
            return repr(self)
        if self.is_upper_bound:
            return f"< {self.high:{style}}"
        return f"{self.value:{style}} ({self.low:{style}} to {self.high:{style}})"

    @property
    def is_upper_bound(self) -> bool:
        return self.low == 0

    @property
    def value_or_bound(self) -> float:
        return self.high if self.is_upper_bound else self.value

    def scaled(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.low * factor, self.high * factor)

    def root(self) -> "Estimate":
        """Of a variance, the deviation."""
        return Estimate(math.sqrt(self.value), math.sqrt(self.low), math.sqrt(self.high))


@dataclass(frozen=True)
class LevelChange:
    """Between two times after the first point, the variance is `ratio` times the rest's."""

    start_s: float
    stop_s: float
    ratio: float


@dataclass(frozen=True)
class NoiseFit(Shown):
    """The three-term fit of a link.

    `r_s2` is the variance of the white phase noise in one point of the record. `adequate` says
    whether three terms describe the record. If not, `misfits` names what is wrong: the
    innovations' "spectrum", whose test has the `p_value`; their "tails"; their "variance" over
    time, as in `level_change`; or that they are too large to count "cycles".
    """

    r_s2: Estimate
    q1_s: Estimate
    q2_hz: Estimate
    adequate: bool
    p_value: float
    method: str
    misfits: tuple[str, ...] = ()
    level_change: LevelChange | None = None

    @property
    def clock(self) -> ClockModel:
        return ClockModel(self.q1_s.value, self.q2_hz.value)

    def rows(self) -> list[dict[str, object]]:
        """One row for each term."""
        terms = ("r_s2", "q1_s", "q2_hz")
        return [{"term": term} | vars(getattr(self, term)) for term in terms]

    def scaled(self, factor: float) -> "NoiseFit":
        """This fit with `factor` times the variance."""
        r_s2, q1_s, q2_hz = (term.scaled(factor) for term in (self.r_s2, self.q1_s, self.q2_hz))
        return replace(self, r_s2=r_s2, q1_s=q1_s, q2_hz=q2_hz)

    def failing(self, test: str) -> "NoiseFit":
        return replace(self, adequate=False, misfits=(*self.misfits, test))
