"""Monte Carlo trials whose results depend on the seed alone, wherever they run."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from drivers.findings import Finding
from hwtrack.runtime.workers import Failure, map_jobs

Case = TypeVar("Case")
Result = TypeVar("Result")
Columns = dict[str, np.ndarray]
ProgressBar = Callable[[str, float], AbstractContextManager[Callable[[float], None] | None]]


def _no_bar(description: str, total: float) -> AbstractContextManager[None]:
    return nullcontext()


@dataclass
class Runner:
    """Spreads a study's work over the workers. `warnings` gathers what was cut short."""

    trials: int
    seed: int = 0
    scheduler: str | None = None
    workers: int | None = None
    progress_bar: ProgressBar = _no_bar
    warnings: list[str] = field(default_factory=list)
    _stages: int = 0
    _interrupted: bool = False

    def simulate(
        self,
        description: str,
        function: Callable[[Case, int, np.random.Generator], Columns],
        cases: Sequence[Case],
        batch: int,
    ) -> list[Columns]:
        """Run the trials of each case, `batch` to a job, and join each case's results.

        `function(case, count, random)` returns arrays whose first axis is its `count` trials.
        After Ctrl-C the finished trials are returned, provided that every case has some, and
        no further stage begins.
        """
        self._stages += 1
        jobs = [
            (function, case, min(batch, self.trials - first), (self.seed, self._stages, i, first))
            for first in range(0, self.trials, batch)
            for i, case in enumerate(cases)
        ]
        results = self._run(description, _run_batch, jobs)
        finished = [
            [result for result in results[i :: len(cases)] if not isinstance(result, Failure)]
            for i in range(len(cases))
        ]
        if not all(finished):
            raise KeyboardInterrupt
        if any(isinstance(result, Failure) for result in results):
            done = min(min(map(len, finished)) * batch, self.trials)
            message = f"{description} was interrupted: it rests on {done} of {self.trials} trials."
            self.warnings.append(Finding("interrupted", message))
            self._interrupted = True
        return [
            {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
            for parts in finished
        ]

    def map(
        self, description: str, function: Callable[[Case], Result], cases: Sequence[Case]
    ) -> list[Result]:
        """`function` of each case, for work with no random part."""
        results = self._run(description, function, cases)
        if any(isinstance(result, Failure) for result in results):
            raise KeyboardInterrupt
        return results

    def _run(
        self, description: str, function: Callable[[Any], Any], jobs: Sequence[Any]
    ) -> list[Any]:
        """Results, or Failures for interrupted jobs. Dropping failed trials would bias a study."""
        if self._interrupted:
            raise KeyboardInterrupt
        with self.progress_bar(description, len(jobs)) as progress:
            results = map_jobs(
                function, jobs, scheduler=self.scheduler, workers=self.workers, progress=progress
            )
        for result in results:
            if isinstance(result, Failure) and not result.interrupted:
                raise (ValueError if result.bad_input else RuntimeError)(result.message)
        return results


def _run_batch(job: tuple[Callable[..., Columns], Any, int, tuple[int, ...]]) -> Columns:
    function, case, count, entropy = job
    return function(case, count, np.random.default_rng(entropy))
