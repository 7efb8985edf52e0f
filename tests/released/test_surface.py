"""Every name, argument, flag, message field and JSON key of a release is still there."""

import json
import re
from pathlib import Path

import pytest

import hwtrack
from tests.released.surface import SURFACES, python_surface

RELEASES = [json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")]


def lost(part, surface):
    gone = {line for release in RELEASES for line in release[part]} - set(surface)
    return sorted(line for line in gone if not needs_less(line, surface))


def needs_less(released, surface):
    """An argument may gain a default."""
    call, _, needed = released.partition("(needs ")
    now = [line.partition("(needs ")[2] for line in surface if line.startswith(f"{call}(needs ")]
    return bool(needed and now) and set(re.findall(r"\w+", now[0])) <= set(
        re.findall(r"\w+", needed)
    )


@pytest.mark.parametrize(
    "part", ["python", "flags", "messages", pytest.param("json", marks=pytest.mark.slow)]
)
@pytest.mark.usefixtures("blank_figures")
def test_nothing_released_is_gone(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")
    assert lost(part, SURFACES[part]()) == []


def test_a_renamed_argument_is_noticed(monkeypatch):
    monkeypatch.setattr(hwtrack, "load_profile", lambda file: None)
    assert "load_profile(path)" in lost("python", python_surface())


def test_a_newly_required_argument_is_noticed(monkeypatch):
    monkeypatch.setattr(hwtrack, "load_profile", lambda path, *, strict: None)
    assert "load_profile(needs path)" in lost("python", python_surface())
