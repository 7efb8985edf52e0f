"""Every name, argument, flag, message field and JSON key of a release is still there."""

import json
from pathlib import Path

import pytest

import hwtrack
from tests.released.surface import SURFACES, python_surface

RELEASES = [json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")]


def lost(part, surface):
    return sorted({line for release in RELEASES for line in release[part]} - set(surface))


@pytest.mark.parametrize(
    "part", ["python", "flags", "messages", pytest.param("json", marks=pytest.mark.slow)]
)
def test_nothing_released_is_gone(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")
    assert lost(part, SURFACES[part]()) == []


def test_a_renamed_argument_is_noticed(monkeypatch):
    monkeypatch.setattr(hwtrack, "load_profile", lambda file: None)
    assert "load_profile(path)" in lost("python", python_surface())
