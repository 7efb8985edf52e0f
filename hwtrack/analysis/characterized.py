"""Everything that is reported about a record."""

from dataclasses import dataclass
from typing import Any

from calibration.estimates import NoiseFit
from calibration.noise.best import ModelFit
from calibration.profile import Profile
from calibration.record import PhaseRecord
from calibration.stability.deviation import Deviation
from drivers.findings import findings_json
from hwtrack.analysis.advice import Advice
from hwtrack.analysis.checking.check import TrackingCheck
from hwtrack.results import Result
from hwtrack.sources.describing import fit_json, record_json
from hwtrack.tracking.events import Event


@dataclass(frozen=True, eq=False)
class Characterization(Result):
    """`model` describes the link best, and `fit` with three terms alone.

    `deviation` is that of the record as measured; both fits are to `fitted`, which is the record
    less its `events`. `described` is the record less the steps of lost samples, which are no part
    of its offset. `advice` needs the carrier frequency.
    """

    record: PhaseRecord
    fitted: PhaseRecord
    events: tuple[Event, ...]
    deviation: Deviation
    floor: Deviation | None
    profile: Profile
    tracking: TrackingCheck
    advice: Advice | None
    warnings: tuple[str, ...]
    model: ModelFit
    described: PhaseRecord

    @property
    def fit(self) -> NoiseFit:
        return self.profile.fit

    def rows(self) -> list[dict[str, object]]:
        """The terms of `model`, with their intervals."""
        return self.model.rows()

    def _facts(self) -> dict[str, object]:
        model, advice = self.model, self.advice
        return {
            "model.name": model.name,
            "model.q1_s": model.q1_s,
            "model.q2_hz": model.q2_hz,
            "fit.adequate": self.fit.adequate,
            "advice.null_period_s": advice and advice.null_period_s,
            "events": self.events,
        }

    def to_json(self) -> dict[str, Any]:
        """What `hwtrack characterize --json` prints."""
        return record_json(self.described) | {
            "stability": {"oadev": self.deviation.rows()},
            "model": self.model.to_json(),
            "fit": fit_json(self.fit, self.record.carrier_hz),
            "events": [vars(event) for event in self.events],
            "tracking": self.tracking.to_json(),
            "tracking_model": self.tracking.model_name,
            **({"forecast": self.advice.to_json()} if self.advice else {}),
            **findings_json(self.warnings),
        }
