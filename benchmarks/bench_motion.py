"""The moving example's null with wrong beliefs, against that with the truth and with no sensor."""

import sys
from collections.abc import Iterator
from pathlib import Path

from msgspec.structs import replace

import hwtrack
from benchmarks.harness import Row

EXAMPLE = Path(__file__).parents[1] / "examples" / "array-moving.toml"
SEEDS = range(3)


def rows() -> Iterator[Row]:
    wrong = hwtrack.load_array_config(EXAMPLE)
    told = tuple(replace(node, belief=None) for node in wrong.transmitters)
    exact = replace(wrong, transmitters=told)
    for seed in SEEDS:
        wrong_db, exact_db = (hwtrack.run_array(c, seed=seed).null_db or 0 for c in (wrong, exact))
        lost_db, detail = wrong_db - exact_db, f"{wrong_db:.1f} dB against {exact_db:.1f} dB"
        print(detail, file=sys.stderr, flush=True)
        job = f"Moving example, seed {seed}: null lost to wrong beliefs"
        yield Row(job, f"{lost_db:.1f} dB", "≤ 3 dB", lost_db <= 3, detail)
    blind_db = hwtrack.run_array(replace(exact, accelerometers=False), seed=seed).null_db or 0
    job = "The same with no accelerometers"
    yield Row(job, f"{blind_db:.1f} dB", f"> {wrong_db:.1f} dB", blind_db > wrong_db)
