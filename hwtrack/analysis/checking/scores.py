"""Scoring a replay: the errors that a tracker stated beforehand, against those that it made."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from calibration.arrays import Floats
from calibration.fitting.levels import clipped_level
from calibration.noise.calibrated import GAUSSIAN_95, Horizon
from calibration.record import PhaseRecord
from hwtrack.analysis.checking.curve import CurveSums
from hwtrack.analysis.checking.curve import ErrorCurve as ErrorCurve
from hwtrack.analysis.checking.replays import Replays
from hwtrack.tracking.bands import CLIP_SIGMAS, PRIOR_ERRORS, adapt, first_guess
from hwtrack.tracking.score import Score

_MOST_SIZES = 100_000


@dataclass(frozen=True, eq=False)
class TrackingRow:
    """Forecasts one update period ahead, on the second half of a record.

    `unadapted_rms_s` is the error against the measured points that the fitted model alone
    foresaw, and `unadapted_coverage95` the share of errors inside that model's band, give or take
    `coverage_sd`. `measured_rms_s` is the error made, glitches and all. `quiet_rms_s` leaves out
    the `glitches`, which the tracker's gate rejected; so does `rms_ratio`, the errors over those
    foreseen, give or take `rms_ratio_sd`. `fits_model` is the verdict on all that.

    `model_rms_s`, `coverage95` and the band's mean half-width `band95_s` are those of the tracker
    as it adapted to its errors, and are no evidence about the model. `phase_rms_s` is its stated
    error against the true phase, which a beam or null feels. One replay makes `updates` forecasts.
    """

    update_period_s: float
    model_rms_s: float
    measured_rms_s: float
    coverage95: float
    phase_rms_s: float
    quiet_rms_s: float
    three_term_rms_s: float
    updates: int
    glitches: int
    curve: ErrorCurve
    unadapted_rms_s: float
    unadapted_coverage95: float
    coverage_sd: float
    rms_ratio: float
    rms_ratio_sd: float
    band95_s: float
    fits_model: bool

    def to_dict(self, carrier_hz: float | None) -> dict[str, float]:
        """The numbers, with each error also in degrees when the carrier is known."""
        numbers = {name: value for name, value in vars(self).items() if name != "curve"}
        errors = [name for name in numbers if name.endswith("_rms_s")] + ["band95_s"]
        for name in errors if carrier_hz else ():
            numbers[name.removesuffix("_s") + "_deg"] = numbers[name] * 360 * carrier_hz
        return numbers


class Scored(NamedTuple):
    """A row, the score behind it, and what a later tracker should learn from it."""

    row: TrackingRow
    score: Score
    horizon: Horizon


class Scorer:
    """Takes a model's replays and the three-term one's, piece by piece, and scores from `half`."""

    def __init__(self, record: PhaseRecord, half: int, stride: int) -> None:
        self._record, self._half, self._stride = record, half, stride
        self._learned: list[Floats] = []
        self._sizes: list[Floats] = []
        self._sums, self._quiet_s2, self._forecasts = np.zeros(4), np.zeros(2), 0

    def add(self, trial: Replays, three_term: Replays) -> None:
        scores, late = trial.scores, trial.scored & (trial.index >= self._half)
        if not self._learned:
            self._start(trial, scores)
        adapted = [adapt(*each) for each in zip(scores, self._learned, strict=True)]
        factor, band_sigmas = (part[late] for part in np.stack(adapted, axis=1))
        total_s2, true_s2 = trial.total_s2[late], trial.variance_s2[late]
        stated_s2 = factor * total_s2
        self._score.add(
            trial.error_s[late],
            trial.stray[late],
            unadapted=total_s2,
            stated=stated_s2,
            band95=band_sigmas * np.sqrt(stated_s2),
        )
        self._curve.add(trial, late)
        sizes = np.minimum(np.abs(scores[late]), CLIP_SIGMAS * np.sqrt(factor))
        self._sizes.append(sizes[:: self._thinning].copy())
        plain_s, quiet = three_term.error_s[late], late & ~trial.stray & ~three_term.stray
        self._sums += factor @ true_s2, true_s2.sum(), plain_s @ plain_s, sizes @ sizes
        self._quiet_s2 += [np.sum(run.error_s[quiet] ** 2) for run in (trial, three_term)]
        self._forecasts += len(sizes)

    def result(self) -> Scored | None:
        """None if nothing but glitches could be scored."""
        score = self._score
        if self._forecasts == score.glitches:
            return None
        phase_rms_s, foreseen_s, plain_s, size = np.sqrt(self._sums / self._forecasts).tolist()
        figures: dict[str, Any] = {f"{name}_s": value for name, value in score.sizes().items()}
        figures |= score.shares()
        row = TrackingRow(
            update_period_s=self._stride * self._record.period_s,
            phase_rms_s=phase_rms_s,
            three_term_rms_s=plain_s,
            curve=self._curve.ending_at(
                figures["measured_rms_s"],
                (figures["model_rms_s"], phase_rms_s),
                (figures["unadapted_rms_s"], foreseen_s),
            ),
            fits_model=score.fits_model,
            **figures,
        )
        best_s2, three_term_s2 = self._quiet_s2.tolist()
        excess = three_term_s2 / best_s2 if best_s2 and three_term_s2 else 1.0
        return Scored(row, score, _horizon(row, size**2, np.concatenate(self._sizes), excess))

    def _start(self, trial: Replays, scores: Floats) -> None:
        """A replay adapts to its own errors alone.

        It starts from the level of the errors in the first half, as a tracker does from a profile.
        """
        early = trial.index < self._half
        level = clipped_level(scores[early] ** 2) or 1.0
        # A level known from few errors needs the wider band of Student's t.
        widening = 1 + 1.5 / max(int(early[0].sum()) - 2, 2)
        self._learned = [first_guess(level, GAUSSIAN_95 * widening, PRIOR_ERRORS) for _ in scores]
        forecasts = (len(self._record) - self._half) // self._stride * len(scores)
        self._thinning, self._score = 1 + forecasts // _MOST_SIZES, Score(replays=len(scores))
        self._curve = CurveSums(self._record, self._stride, trial.noise, forecasts)


def drawn_towards(prior: float, level: float, updates: float) -> float:
    """A variance that so many errors gave, less its distance from `prior` if chance explains it."""
    distance = math.log(level / prior)
    return prior * math.exp(distance**3 / (distance**2 + 4 / updates))


def _horizon(row: TrackingRow, level: float, sizes: Floats, three_term_excess: float) -> Horizon:
    """`level` is the mean square of the scores, of which `sizes` are a sample.

    A factor that chance could explain is drawn towards 1, and the band towards a Gaussian's.
    """
    if not level:
        return Horizon(row.update_period_s)
    factor = drawn_towards(1.0, level, row.updates)
    sigmas = float(np.quantile(sizes, 0.95)) / math.sqrt(level)
    trust = row.updates / (row.updates + 100)
    band_sigmas = trust * sigmas + (1 - trust) * GAUSSIAN_95
    return Horizon(row.update_period_s, factor, band_sigmas, three_term_excess)
