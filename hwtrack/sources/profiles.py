"""Profiles on disk."""

from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from calibration.profile import Profile
from drivers.atomic import write_atomically
from hwtrack import __version__


def load_profile(path: str | Path) -> Profile:
    """A profile that `characterize` or `save_profile` wrote.

    Args:
        path: Its file, or a folder that holds `profile.json`.
    """
    file = Path(path) / "profile.json" if Path(path).is_dir() else Path(path)
    content = file.read_bytes()
    try:
        return Profile.from_json(content)
    except ValueError as error:
        raise ValueError(f"Cannot use {file}: {error}.") from error


def save_profile(profile: Profile, path: str | Path) -> None:
    """Write a profile as JSON, with the date and hwtrack's version.

    Args:
        profile: Such as `characterize(record).profile`.
        path: The file; its folder is made if need be.
    """
    created = datetime.now(UTC).isoformat(timespec="seconds")
    stamped = replace(profile, created=created, software=f"hwtrack {__version__}")
    write_atomically(Path(path), stamped.to_json())
