"""The life of a tracked link: calibrate, track, refit, and report on its health."""

import math
from collections.abc import Sequence

import numpy as np

from calibration.fitting.fit import StepwiseFit
from calibration.profile import Profile
from hwtrack.extraction.demodulation.demodulator import Points, joined
from hwtrack.live.counts import PointCounts
from hwtrack.live.grid import PointGrid
from hwtrack.live.link import LinkTrackers, Send
from hwtrack.live.noise import NoiseLearner, calibration_points, next_review
from hwtrack.runtime.messaging.link_status import Health, LinkState, Stability
from hwtrack.sources.accelerometers import Aid
from hwtrack.tracking.profiled import as_link, for_points

_MOST_HELD_RUNS = 1 << 12
_REVIEWS_FOR_A_REFIT = 3


class LinkMonitor:
    """Results depend on the points alone, not on how they are cut into runs.

    Without a `profile`, the first points only calibrate. With `observe`, each update is told.
    """

    def __init__(
        self,
        grid: PointGrid,
        send: Send,
        *,
        profile: Profile | None = None,
        strides: Sequence[int] = (1,),
        aid: Aid | None = None,
        observe: bool = True,
    ) -> None:
        self.grid, self._send, self._strides, self._observe = grid, send, strides, observe
        self._aid = aid
        self.counts = PointCounts(grid)
        profile = profile and for_points(as_link(profile), grid.carrier_hz, grid.filter)
        self.link = LinkTrackers(grid, profile, strides, aid) if profile else None
        self._fit = profile.fit if profile else None
        self._refits = profile is None
        self._due = calibration_points(grid)
        self._reviews = 0
        self._next_fit: StepwiseFit | None = None
        self._held: list[Points] = []
        self.calibrated_s: float | None = None
        self.stability: Stability | None = None

    @property
    def state(self) -> LinkState:
        if self.link is None:
            return "calibrating"
        if self.link.lock.locked:
            return "locked"
        return "lost" if self.link.lock.ever_locked else "acquiring"

    def feed(self, points: Points) -> None:
        while len(points):
            present = np.flatnonzero(~np.isnan(points.phase_rad))
            wanted = self._due - self.counts.present
            count = int(present[wanted - 1]) + 1 if wanted <= len(present) else len(points)
            run, points = points.part(0, count), points.part(count)
            if self.link:
                self.link.track(run, self._send, self._observe)
            elif len(present):
                self._held.append(run)
            self.counts.add(run)
            if self.counts.present >= self._due:
                self._review()
            elif self._next_fit:
                self._next_fit.step()

    def stall(self, time_s: float) -> None:
        if self.link:
            self._send(self.link.lock.stall(time_s))

    def conclude(self) -> None:
        """Fit all the points so far, and send the Allan deviation."""
        self._begin_refit()
        self._take_stock()

    def health(self, time_s: float, source: str) -> Health:
        grid = self.grid
        slope = self.link.slope() if self.link and self.link.lock.locked else None
        offset_hz, fractional_offset = offsets(grid, slope)
        return Health(
            time_s=time_s,
            source=source,
            state=self.state,
            carrier_hz=grid.carrier_hz,
            offset_hz=offset_hz,
            fractional_offset=fractional_offset,
            level_dbfs=self.counts.take_level_dbfs(),
            gaps=self.counts.gaps,
            missing_s=self.counts.missing * grid.period_s,
            losses=self.link.lock.losses if self.link else 0,
            centre_hz=grid.carrier_hz and grid.carrier_hz - grid.tone_offset_hz,
            nominal_hz=grid.nominal_hz,
        )

    def _review(self) -> None:
        """A whole fit would hold up the samples, so it is spread from one review to the next."""
        self._due = next_review(self._due)
        self._take_stock()
        self._reviews += 1
        if self._reviews % _REVIEWS_FOR_A_REFIT == 0:
            self._begin_refit()

    def _begin_refit(self) -> None:
        if self.link and self._refits:
            self._next_fit = self.link.learner.begin_fit()

    def _take_stock(self) -> None:
        time_s = self.grid.start_s + (self.counts.end - 1) * self.grid.period_s
        if self.link is None:
            self._calibrate(time_s)
        elif self._next_fit:
            self._fit, self._next_fit = self._next_fit.result(), None
            self.link.refit(self._fit)
        if self.link and self._fit and self.grid.knows_seconds:
            self.stability = self.link.learner.report(time_s, self._fit, self._refits)
            self._send([self.stability])

    def _calibrate(self, time_s: float) -> None:
        learner, self._held = NoiseLearner(self.grid), joined(self._held)[-_MOST_HELD_RUNS:]
        for number, run in enumerate(self._held):
            # Whole cycles across a loss are a guess until there is a tracker to check them.
            learner.add(run.index, run.phase_rad, np.full(len(run), number))
        if first_fit := learner.begin_fit():
            self._fit = first_fit.result()
            self.link = LinkTrackers(self.grid, self._fit, self._strides, self._aid)
            self.calibrated_s = time_s
            for run in self._held:
                self.link.prime(run)
            self._held = []


def offsets(grid: PointGrid, slope: float | None) -> tuple[float | None, float | None]:
    """From the rate of the phase: hertz from the centre, and a fraction of the nominal."""
    if slope is None:
        return None, None
    if grid.unit == "s":
        return None, slope
    beyond_hz = slope / math.tau
    if grid.nominal_hz and grid.carrier_hz:
        fractional = (grid.carrier_hz - grid.nominal_hz + beyond_hz) / grid.nominal_hz
        return grid.tone_offset_hz + beyond_hz, fractional
    return grid.tone_offset_hz + beyond_hz, None
