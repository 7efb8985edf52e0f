"""What sources, and the units that they measured, are called."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from calibration.record import PhaseRecord
from hwtrack.sources.stored_records import RECORD_NAME

_NAME_KEY = "unit_name"


def unit_names(
    sources: Sequence[str], given: Sequence[str] = (), option: str = "--name"
) -> list[str]:
    """The names that were `given`; else the files' own or, where those repeat, their folders'."""
    if given:
        if len(given) != len(sources) or len(set(given)) != len(given):
            raise ValueError(f"Give a different {option} for each of the {len(sources)} sources.")
        return list(given)
    own = [_own_name(source) for source in sources]
    mixed = [
        name if own.count(name) == 1 else Path(source).absolute().parent.name
        for name, source in zip(own, sources, strict=True)
    ]
    for names in (mixed, list(sources)):
        if all(names) and len(set(names)) == len(names):
            return names
    return [f"{number}: {source or 'record'}" for number, source in enumerate(sources, 1)]


def with_name(record: PhaseRecord, name: str | None) -> PhaseRecord:
    """The record, which keeps its unit's name wherever it is saved."""
    settings = record.origin.settings | ({_NAME_KEY: name} if name else {})
    return replace(record, origin=replace(record.origin, settings=settings))


def stored_names(records: Sequence[PhaseRecord], others: Sequence[str]) -> list[str]:
    """The names that the records keep, if that leaves all distinct; else `others`."""
    pairs = zip(records, others, strict=True)
    names = [str(record.origin.settings.get(_NAME_KEY, other)) for record, other in pairs]
    return names if len(set(names)) == len(names) else list(others)


def unit_name(record: PhaseRecord, source: str | None = None) -> str:
    """`source` is what the record was read from, by default its own origin."""
    return stored_names([record], [_own_name(source or record.origin.source)])[0]


def _own_name(source: str) -> str:
    path = Path(source)
    if not os.path.exists(source):  # noqa: PTH110 (any text)
        return source
    path = path.resolve() if path.name in ("", "..") else path.absolute()
    return (path.parent.name if path.name == RECORD_NAME else path.name) or source


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Where a command has several inputs, an error says which one it is about."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error
