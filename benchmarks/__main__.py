"""Run the benchmarks: `python -m benchmarks [NAME ...]`.

Each module `bench_NAME` has a generator `rows()`, which raises if hwtrack and its peer disagree.
"""

import importlib
import sys
from pathlib import Path

from hwtrack.jobs.precompile import compile_modules


def main(chosen: list[str]) -> int:
    paths = sorted(Path(__file__).parent.glob("bench_*.py"))
    names = [path.stem.removeprefix("bench_") for path in paths]
    if not set(chosen) <= set(names):
        print(f"Usage: python -m benchmarks [NAME ...]\nNames: {' '.join(names)}", file=sys.stderr)
        return 2
    compile_modules()  # as installing does, for the peers too; an edit since would have undone it
    print("| Job | Result | Target | Met | Detail |\n|---|---|---|---|---|")
    all_met = True
    for name in chosen or names:
        for row in importlib.import_module(f"benchmarks.bench_{name}").rows():
            cells = (row.job, row.figure, row.target, "yes" if row.met else "**no**", row.detail)
            print(f"| {' | '.join(cells)} |", flush=True)
            all_met &= row.met
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
