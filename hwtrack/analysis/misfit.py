"""What a three-term fit's failed tests mean, as findings."""

import math

import numpy as np

from calibration.estimates import NoiseFit
from calibration.noise.sampled import steady_variance_s2
from calibration.record import PhaseRecord
from drivers.findings import Finding
from drivers.units import with_prefix

# Beyond this error from one point to the next, one point in 10 000 gains or loses a cycle.
_COUNTABLE_RAD = 0.8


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
    if change := fit.level_change:
        start, stop = (
            with_prefix(start_s + at_s, "s", 3) for at_s in (change.start_s, change.stop_s)
        )
        message = (
            f"The noise changes during the record: from {start} to {stop} its variance is "
            f"{float(f'{change.ratio:.2g}'):g} times that of the rest. Fitted terms are a mean of "
            "both, whatever their intervals say. Analyse each part alone with --start and --stop."
        )
        findings.append(Finding("nonstationary", message))
    if "tails" in fit.misfits:
        message = (
            "Large errors are far more common than in Gaussian noise, so small steps or bursts "
            "swell the fitted terms. Look for a changing gain, lost samples or interference."
        )
        findings.append(Finding("model-mismatch", message))
    if "spectrum" in fit.misfits:
        message = (
            "Three noise terms do not describe this record, so their r, q1 and q2 are a summary, "
            "and can be far outside their intervals. Use the best model of `hwtrack characterize`."
        )
        findings.append(Finding("model-mismatch", message))
    return findings
