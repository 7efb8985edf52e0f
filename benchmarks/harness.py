"""What all benchmarks share: timing beside a peer, and one row of results."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One figure beside its target. `detail` gives the raw numbers behind it."""

    job: str
    figure: str
    target: str
    met: bool
    detail: str = ""


def best_time_s(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of several runs, which is the least disturbed by other load."""
    times_s = []
    for _ in range(repeats):
        start_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - start_s)
    return min(times_s)


def speedup(job: str, ours_s: float, peer_s: float, at_least: float) -> Row:
    ratio = peer_s / ours_s
    detail = f"{ours_s:.3g} s against {peer_s:.3g} s"
    figure = f"{ratio:.0f}×" if ratio >= 100 else f"{ratio:.3g}×"
    return Row(job, figure, f"≥ {at_least:g}×", ratio >= at_least, detail)
