"""A simulated week of 640 µs points, which needs 12 GB of disk; and kills at random moments."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from benchmarks.bench_process import cost
from benchmarks.harness import Row
from hwtrack.sources.runs.layout import is_run, read_header
from hwtrack.sources.runs.reader import read_run

_HWTRACK = (sys.executable, "-m", "hwtrack")
_KILLS = 50
_Q1_S, _Q2_HZ, _R_RAD2, _CARRIER_HZ = 2e-21, 2e-25, 1e-6, 15e6
# Two samples to a point, so that a week takes minutes to simulate.
SCENARIO = f"""
carrier_hz = {_CARRIER_HZ}
rate_hz = 3125
tone_hz = 400
r_rad2 = {_R_RAD2}
transmitter = {{q1_s = {_Q1_S}, q2_hz = {_Q2_HZ}}}
"""


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        yield kill_row(Path(folder))
        yield acquiring_row(Path(folder))
        yield from characterizing_rows(Path(folder))


def acquiring_row(folder: Path) -> Row:
    (folder / "week.toml").write_text(SCENARIO)
    acquire = *_HWTRACK, "acquire", f"sim:{folder / 'week.toml'}", "--period", "640us", "--json"
    cost(*acquire, "--duration", 10, "-o", folder / "compiled")
    command, held_mb = [*acquire, "--duration", "7d", "-o", str(folder / "7d")], []
    with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            now_mb = process.memory_info().rss / 1e6
            if is_run(folder / "7d") and read_header(folder / "7d").ending is None:
                held_mb.append(now_mb)
            time.sleep(0.25)
        points = json.loads(process.stdout.read())["run"]["points"]
    first, *_, last = (part.max() for part in np.array_split(np.array(held_mb), 7))
    job, detail = "Acquire a week: memory", f"{last:.0f} MB against {first:.0f} MB; {points} points"
    ratio = last / first
    return Row(
        f"{job} at its end, against its start", f"{ratio:.2f}×", "≤ 1.1×", ratio <= 1.1, detail
    )


def characterizing_rows(folder: Path) -> Iterator[Row]:
    cost(*_HWTRACK, "characterize", folder / "compiled", "-o", folder / "result")
    spent = cost(*_HWTRACK, "characterize", folder / "7d", "-o", folder / "result", "--json")
    result = json.loads(spent.output)
    r_s2 = _R_RAD2 / (2 * np.pi * _CARRIER_HZ) ** 2
    table = result["stability"]["oadev"]
    tau_s, found = (np.array([row[key] for row in table]) for key in ("tau_s", "value"))
    ratios = found / np.sqrt(3 * r_s2 / tau_s**2 + _Q1_S / tau_s + _Q2_HZ * tau_s / 3)
    truths = {"r_s2": r_s2, "q1_s": _Q1_S, "q2_hz": _Q2_HZ}
    fitted = [result["fit"][name]["value"] / truth for name, truth in truths.items()]
    errors = np.abs(np.append(ratios[tau_s < 1000], fitted) - 1)
    if tau_s[0] > 641e-6 or tau_s[-1] < 1e5 or errors.max() > 0.15:
        raise AssertionError(f"The week's deviations or fit are wrong: {ratios}, {fitted}")
    job = "Characterize that week"
    detail = f"taus from 640 µs to {tau_s[-1]:.0f} s; within {errors.max():.1%} of the truth"
    yield Row(f"{job}: time", f"{spent.time_s:.0f} s", "< 60 s", spent.time_s < 60, detail)
    yield Row(f"{job}: memory", f"{spent.memory_mb:.0f} MB", "< 1000 MB", spent.memory_mb < 1000)


def kill_row(folder: Path, kills: int = _KILLS) -> Row:
    """Paced at 20 times real time, so that more kills fall in a write."""
    random, readable, losses_s = np.random.default_rng(0), 0, []
    for number in range(kills):
        run = folder / f"killed-{number}"
        command = [*_HWTRACK, "acquire", "sim:ocxo", "--speed", "20", "-o", str(run)]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            while not is_run(run) and process.poll() is None:
                time.sleep(0.005)
            time.sleep(random.uniform(0, 1.5))
            killed_utc_s = time.time()
            process.kill()
        try:
            record = read_run(run)
        except ValueError:
            continue
        readable += bool(np.isfinite(record.phase).all())
        losses_s.append(killed_utc_s - json.loads((run / "run.json").read_text())["saved_utc_s"])
    detail = f"the last save was at most {max(losses_s, default=np.nan):.2f} s before the kill"
    met = readable == kills and max(losses_s) < 2
    return Row("Runs readable after a kill", f"{readable} of {kills}", "all", met, detail)
