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
        coverage = _listed(results, "coverage95", 3)
        yield Row(
            f"Forecasts on {name}, every 1, 10, 100 points",
            f"coverage {coverage}; error over plain {_listed(results, 'against_plain', 2)}",
            "0.93 to 0.97; ≤ 1.02",
            all(result.met for result in results if result.long_enough),
            f"{results[0].model_name}; error over stated {_listed(results, 'over_stated', 2)}",
        )


def _listed(results: list[real_records.Result], name: str, decimals: int) -> str:
    """A figure from too few updates to judge is in brackets."""
    figures = ((f"{getattr(result, name):.{decimals}f}", result.long_enough) for result in results)
    return ", ".join(figure if judged else f"({figure})" for figure, judged in figures)
