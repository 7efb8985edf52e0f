"""What a study is, and what it finds."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from drivers.settings import Settings
from hwtrack.studies.runner import Runner

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NAMES = ("single-link", "unified", "unstabilizable", "accelerometer", "consensus")


@dataclass(frozen=True)
class Claim:
    """One statement of a paper beside our result. `note` says why the two differ."""

    subject: str
    paper: str
    ours: str
    agrees: bool
    note: str = ""

    @property
    def verdict(self) -> str:
        return "agrees" if self.agrees else "differs"


@dataclass(frozen=True)
class Reproduction:
    """`figures` are keyed by file name without a suffix; `numbers` are what they show."""

    figures: dict[str, "Figure"]
    numbers: dict[str, Any]
    claims: list[Claim]
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Study:
    """`parameters` defaults to the paper's values. A study with no random part has no trials."""

    paper: str
    parameters: type[Settings]
    run: Callable[[Any, Runner], Reproduction]
    default_trials: int = 0
    full_trials: int = 0


def find_study(name: str) -> Study:
    if name not in NAMES:
        raise ValueError(f"There is no study '{name}'. Choose from {', '.join(NAMES)}.")
    return importlib.import_module(f"hwtrack.studies.{name.replace('-', '_')}").STUDY
