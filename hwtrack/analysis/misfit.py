"""What a fit's failed tests mean, as findings."""

import math

import numpy as np

from calibration.estimates import NoiseFit
from calibration.noise.best import ModelFit
from calibration.noise.sampled import steady_variance_s2
from calibration.record import PhaseRecord
from drivers.findings import Finding
from hwtrack.tracking.screening.wording import level_finding

# Beyond this error from one point to the next, one point in 10 000 gains or loses a cycle.
_COUNTABLE_RAD = 0.8
THREE_TERMS_MISFIT = Finding(
    "model-mismatch",
    "Three noise terms do not describe this record, so their r, q1 and q2 are a summary, and can "
    "be far outside their intervals. Quote the best model that `characterize` gives.",
)


def with_cycles_tested(fit: NoiseFit, record: PhaseRecord) -> NoiseFit:
    """Unwrapped noise looks like a clock's random walk, so only its size gives it away."""
    if record.origin.samples is None or not record.carrier_hz:
        return fit
    r_s2, averaging_s = fit.r_s2.value, record.filter.averaging_s
    ahead_s2 = steady_variance_s2(fit.clock, r_s2, record.period_s, averaging_s=averaging_s)
    surprise_rad = math.sqrt(np.sum(ahead_s2) + r_s2) * record.radians_per_second
    return fit.failing("cycles") if surprise_rad > _COUNTABLE_RAD else fit


def misfit_findings(fit: NoiseFit, start_s: float = 0.0) -> list[Finding]:
    """`start_s` is the time of the record's first point."""
    findings = []
    if "cycles" in fit.misfits:
        message = (
            "The phase moves too far from one point to the next to count its cycles, so the fit "
            "and the advice describe slips and not the oscillators. Use a stronger tone or a "
            "lower carrier."
        )
        findings.append(Finding("cycles", message))
    if fit.level_change:
        findings.append(level_finding(fit.level_change, start_s))
    if "tails" in fit.misfits:
        message = (
            "Large errors are far more common than in Gaussian noise, so small steps or bursts "
            "swell the fitted terms. Look for a changing gain, lost samples or interference."
        )
        findings.append(Finding("model-mismatch", message))
    if "spectrum" in fit.misfits:
        findings.append(THREE_TERMS_MISFIT)
    return findings


def model_findings(model: ModelFit) -> list[Finding]:
    if not model.is_rough:
        return []
    message = (
        f"Even the best model, {model.name}, fits this record's spectrum only roughly. Its "
        "intervals are widened for that, but its terms may stand in for some other noise. Quote "
        "the Allan deviation, and look at `hwtrack spectrum`."
    )
    return [Finding("model-mismatch", message)]
