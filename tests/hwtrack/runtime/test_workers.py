import math
import multiprocessing
import socket

import pytest

from hwtrack.runtime.workers import Failure, map_jobs
from tests.support.jobs import troubled


def test_failures_and_deaths_lose_no_other_result(tmp_path):
    counts = []
    jobs = [2, -1, tmp_path / "dies once", "always dies", None, 3]
    results = map_jobs(troubled, jobs, workers=2, progress=counts.append)
    assert results[:3] == [4, Failure("-1 is negative.", bad_input=True), "survived"]
    assert "died" in results[3].message
    assert "TypeError" in results[4].message
    assert results[5] == 9
    assert counts == [1, 2, 3, 4, 5, 6]
    assert not multiprocessing.active_children()


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_keeps_what_is_finished(workers):
    def interrupt(done):
        if done == 3:
            raise KeyboardInterrupt

    results = map_jobs(math.sqrt, [n * n for n in range(9)], workers=workers, progress=interrupt)
    kept = {n: result for n, result in enumerate(results) if not isinstance(result, Failure)}
    assert len(kept) == 3
    assert all(n == root for n, root in kept.items())
    assert sum(getattr(result, "interrupted", False) for result in results) == 6
    assert not multiprocessing.active_children()


def test_a_scheduler_that_is_not_there_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("hwtrack.runtime.workers._CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(RuntimeError, match=f"No Dask scheduler answers at {address}"):
            map_jobs(math.sqrt, [1], scheduler=address)
    with pytest.raises(ValueError, match="not a scheduler's address"):
        map_jobs(math.sqrt, [1], scheduler="nonsense://127.0.0.1")
