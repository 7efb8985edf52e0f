"""Profiles on disk."""

from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from calibration.profile import Profile
from drivers.atomic import write_atomically
from hwtrack import __version__


def load_profile(path: str | Path) -> Profile:
    """The profile in `path`, or in the `profile.json` of that folder."""
    file = Path(path) / "profile.json" if Path(path).is_dir() else Path(path)
    content = file.read_bytes()
    try:
        return Profile.from_json(content)
    except ValueError as error:
        raise ValueError(f"Cannot use {file}: {error}.") from error


def save_profile(profile: Profile, path: str | Path) -> None:
    created = datetime.now(UTC).isoformat(timespec="seconds")
    stamped = replace(profile, created=created, software=f"hwtrack {__version__}")
    write_atomically(Path(path), stamped.to_json())
