"""Whether the tracker's stated errors are true on real oscillators."""

from collections.abc import Iterator

from benchmarks import real_records
from benchmarks.harness import Row


def rows() -> Iterator[Row]:
    if not real_records.DATA.is_dir():
        yield Row("Forecasts on real records", "not run", "", False, "../shared/data is absent")
        return
    for name in real_records.RECORDS:
        results = list(real_records.results(real_records.load(name)))
        coverage = ", ".join(f"{result.coverage95:.3f}" for result in results)
        against_plain = ", ".join(f"{result.against_plain:.2f}" for result in results)
        over_stated = ", ".join(f"{result.over_stated:.2f}" for result in results)
        strides = ", ".join(str(result.stride) for result in results)
        yield Row(
            f"Forecasts on {name}, every {strides} points",
            f"coverage {coverage}; error {against_plain} of the plain filter's",
            "0.93 to 0.97; ≤ 1.02",
            all(result.met for result in results),
            f"{results[0].model_name}; measured over stated {over_stated}",
        )
