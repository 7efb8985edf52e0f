"""Whether `characterize` is right, or says that it is not, on random mixtures of a bench's faults.

`python -m benchmarks.bench_faults FIRST:END` prints the manual's tables for those seeds, and
`python -m benchmarks.bench_faults SEED [-o FOLDER]` shows one trial and keeps its capture.

q1 and q2 are those of `model`. A sigma is the half of the 68 % interval that lies towards the
truth, which for changing noise is the mean. The findings in `trial.DOUBTS` doubt them.

The true null is scored just before each update, without the recorder's losses, which a live array
does not have, and the receiver's gain steps, which turn all transmitters alike. It is the worst of
the whole record, the noisy stretch, and the first quarter of a warm-up. To advise no period is
right only if updates at every point give under 24 dB.
"""

import argparse
import json
import statistics
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import msgspec

from benchmarks.faults.mixtures import FAULTS, draw_mixture
from benchmarks.faults.trial import Trial, run_trial
from benchmarks.harness import Row

SEEDS = range(200_000, 200_400)  # 300 mixtures and 100 clean captures


def rows() -> Iterator[Row]:
    yield from _totals(list(_trials(SEEDS)))


def _trials(seeds: Iterable[int]) -> Iterator[Trial]:
    with tempfile.TemporaryDirectory() as folder:
        for seed in seeds:
            trial = run_trial(draw_mixture(seed), Path(folder))
            print(_described(trial), file=sys.stderr, flush=True)
            yield trial


def _totals(trials: list[Trial]) -> Iterator[Row]:
    faulty = [trial for trial in trials if trial.mixture.faults]
    clean = [trial for trial in trials if not trial.mixture.faults]
    fit = "Mixtures: q1 and q2 within 3σ"
    yield _share(f"{fit}, or any finding", faulty, lambda t: t.right or bool(t.codes), 97)
    yield _share(f"{fit}, or a finding that doubts them", faulty, lambda t: t.right_or_doubted, 97)
    yield _share(f"{fit}, whatever the findings", faulty, lambda t: t.right)
    yield _share("Mixtures: a finding doubts q1 and q2", faulty, lambda t: t.doubted)
    trusted = [trial for trial in faulty if not trial.doubted]
    yield _share("The others: q1 and q2 within 3σ", trusted, lambda t: t.right)
    yield _share("The others: q1 within 1σ", trusted, lambda t: abs(t.sigmas[0]) <= 1)
    yield _share("The others: q2 within 1σ", trusted, lambda t: abs(t.sigmas[1]) <= 1)
    yield _share("Mixtures: true null from 18.5 to 24 dB", faulty, lambda t: t.null_holds, 95)
    advised = [trial for trial in faulty if trial.period_s]
    yield _share("The same, where a period was advised", advised, lambda t: t.null_holds, 95)
    yield _share("Clean: no finding", clean, lambda t: not t.codes, 95)
    yield _share("Clean: q1 and q2 within 3σ", clean, lambda t: t.right)
    yield _share("Clean: true null from 18.5 to 24 dB", clean, lambda t: t.null_holds)


def _share(job: str, trials: list[Trial], good: Callable[[Trial], bool], least: int = 0) -> Row:
    hits = sum(map(good, trials))
    percent = 100 * hits / max(len(trials), 1)
    target = f"≥ {least} %" if least else ""
    return Row(job, f"{percent:.1f} %", target, percent >= least, f"{hits} of {len(trials)}")


def _breakdown(trials: list[Trial]) -> Iterator[list[str]]:
    faulty = [trial for trial in trials if trial.mixture.faults]
    groups = {name: [t for t in faulty if name in t.mixture.faults] for name in FAULTS} | {
        "any, by the simulator": [t for t in faulty if not t.mixture.plain],
        "any, by plain numpy": [t for t in faulty if t.mixture.plain],
        "none": [t for t in trials if not t.mixture.faults],
    }
    for name, group in groups.items():
        nulls_db = [trial.null_db for trial in group if trial.period_s]
        if len(nulls_db) < 2:
            continue
        shares = (
            f"{100 * statistics.mean(getattr(trial, verdict) for trial in group):.0f} %"
            for verdict in ("right", "doubted", "right_or_doubted", "null_holds")
        )
        deciles_db = statistics.quantiles(nulls_db, n=10, method="inclusive")
        spread = " / ".join(f"{deciles_db[tenth]:.1f}" for tenth in (0, 4, 8))
        yield [name, str(len(group)), *shares, spread]


def _is_miss(trial: Trial) -> bool:
    false_alarm = bool(trial.codes) and not trial.mixture.faults
    return false_alarm or not (trial.right_or_doubted and trial.null_holds)


def _cells(trial: Trial) -> list[str]:
    mixture, scenario = trial.mixture, trial.mixture.scenario
    errors = zip(trial.ratios, trial.sigmas, strict=True)
    period = f"{1e3 * trial.period_s:.3g} ms" if trial.period_s else "no period"
    return [
        str(mixture.seed),
        f"{scenario.carrier_hz / 1e6:.0f} MHz, {scenario.cn0_dbhz:.0f} dB-Hz",
        ", ".join(mixture.faults) or "none",
        ", ".join(f"{ratio:.2f} ({sigmas:+.1f}σ)" for ratio, sigmas in errors),
        f"{trial.null_db:.1f} dB, {period}",
        ", ".join(sorted(trial.codes)),
    ]


def _described(trial: Trial) -> str:
    return " | ".join(["miss" if _is_miss(trial) else "hit ", *_cells(trial)])


def _print_table(headings: list[str], lines: Iterable[Iterable[str]]) -> None:
    for cells in (headings, ["---"] * len(headings), *lines):
        print(f"| {' | '.join(cells)} |")
    print()


def _print_tables(trials: list[Trial]) -> None:
    totals = ([row.job, row.figure, row.target, row.detail] for row in _totals(trials))
    _print_table(["Captures", "Result", "Target", "Count"], totals)
    headings = ["Within 3σ", "Doubted", "Either", "Null holds", "Null (dB): 10 / 50 / 90 %"]
    _print_table(["Fault", "Captures", *headings], _breakdown(trials))
    headings = ["Seed", "Link", "Faults", "q1, q2 over the truth", "True null", "Findings"]
    _print_table(headings, map(_cells, filter(_is_miss, trials)))


def _print_trial(seed: int, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    trial = run_trial(draw_mixture(seed), folder)
    scenario = trial.mixture.scenario
    print(_described(trial))
    print("scenario:", msgspec.json.encode(scenario).decode())
    for key in ("signal", "fit", "model", "events", "forecast"):
        print(f"{key}:", json.dumps(trial.result.get(key)))
    for finding in trial.findings:
        print(f"{finding['code']}: {finding['message']}")
    options = f"--rate {scenario.rate_hz:g} --carrier {scenario.carrier_hz:g}"
    print(f"With -o, try: hwtrack characterize {folder / 'capture.cf32'} {options}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="?", default=f"{SEEDS.start}:{SEEDS.stop}")
    parser.add_argument("-o", dest="folder", type=Path)
    arguments = parser.parse_args()
    first, _, end = arguments.seeds.partition(":")
    if end:
        _print_tables(list(_trials(range(int(first), int(end)))))
        return
    with tempfile.TemporaryDirectory() as scratch:
        _print_trial(int(first), arguments.folder or Path(scratch))


if __name__ == "__main__":
    main()
