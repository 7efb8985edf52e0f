"""Whether a model of a real oscillator foresees its errors, with no adapting to them.

`python -m benchmarks.bench_forecasts` prints the manual's table.
"""

from collections.abc import Callable, Iterator

from benchmarks import real_records
from benchmarks.harness import Row
from benchmarks.real_records import Result

_COLUMNS: dict[str, Callable[[Result], str]] = {
    "Error over foreseen": lambda one: f"{one.row.rms_ratio:.2f}",
    "Inside the model's band (%)": lambda one: f"{100 * one.row.unadapted_coverage95:.0f}",
    "Adapted band over the model's": lambda one: f"{one.band_over_model:.2f}",
    "Error over plain": lambda one: f"{one.against_plain:.2f}",
}


def rows() -> Iterator[Row]:
    if not real_records.DATA.is_dir():
        yield Row("Forecasts on real records", "not run", "", False, "../shared/data is absent")
        return
    for name, results in _results():
        ratio, coverage, band, plain = (_listed(results, text) for text in _COLUMNS.values())
        yield Row(
            f"Forecasts on {name}, every 1, 10, 100 points",
            f"error over foreseen {ratio}; error over plain {plain}",
            "no model-mismatch; ≤ 1.02",
            all(r.row.fits_model and r.against_plain <= 1.02 for r in results if r.long_enough),
            f"{results[0].model_name}; {coverage} % inside its band; adapted band {band} as wide",
        )


def _results() -> Iterator[tuple[str, list[Result]]]:
    for name in real_records.RECORDS:
        yield name, list(real_records.results(real_records.load(name)))


def _listed(results: list[Result], text: Callable[[Result], str]) -> str:
    """A figure from too few updates to judge is in brackets."""
    return ", ".join(text(one) if one.long_enough else f"({text(one)})" for one in results)


def main() -> None:
    headings = ["Record", "Terms added", "Updates", *_COLUMNS, "Fails at"]
    print(f"| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    for name, results in _results():
        terms = ", ".join(results[0].model_name.split(" + ")[1:]) or "none"
        strides = zip(real_records.STRIDES, results, strict=False)
        failed = ", ".join(str(stride) for stride, one in strides if not one.row.fits_model)
        figures = (_listed(results, text) for text in _COLUMNS.values())
        print(f"| {' | '.join([name, terms, str(results[0].row.updates), *figures, failed])} |")


if __name__ == "__main__":
    main()
