"""The rules of every command's output."""

from pathlib import Path

import pytest

from drivers.atomic import write_atomically
from drivers.errors import InputError
from drivers.locks import sole_writer
from drivers.outputs import claim_file, claim_folder, guarded

SOURCE = "sim:ocxo", "--duration", 20


def run(folder, names, inputs=(), command="measure"):
    with guarded(command, inputs):
        claim_folder(folder)
        for name in names:
            write_atomically(folder / name, name)
    return sorted(path.name for path in folder.glob("[!.]*"))


def test_only_a_command_s_own_unchanged_files_are_stale(tmp_path):
    run(tmp_path, ["stale", "edited", "read", "again"])
    run(tmp_path, ["another's"], command="other")
    (tmp_path / "edited").write_text("by its user")
    (tmp_path / "notes").touch()
    left = run(tmp_path, ["again"], inputs=[tmp_path / "read"])
    assert left == ["again", "another's", "edited", "notes", "read"]


def test_a_run_that_writes_nothing_removes_nothing_and_leaves_no_folder(tmp_path):
    run(tmp_path, ["kept"])
    assert run(tmp_path, []) == ["kept"]
    run(tmp_path / "a/b", [])
    assert not (tmp_path / "a").exists()


@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
def test_an_input_is_known_by_any_name(tmp_path, link):
    (tmp_path / "log").write_text("1")
    link(tmp_path / "alias", tmp_path / "log")
    with guarded("export", [tmp_path / "alias"]), pytest.raises(InputError, match="its source"):
        claim_file(tmp_path / "log")


@pytest.mark.parametrize("output", ["cap.sigmf-data", "cap.sigmf-meta"])
def test_no_file_of_a_capture_is_replaced(cli, output):
    assert cli("record", "sim:ocxo", "--duration", 1, "-o", "cap").status == 0
    before = Path(output).read_bytes()
    assert cli("export", "cap.sigmf-meta", "-o", output).status == 2
    assert Path(output).read_bytes() == before


@pytest.mark.parametrize(
    "arguments",
    [
        ("characterize", *SOURCE),
        ("characterize", "sim:ocxo", *SOURCE),
        ("compare", "sim:n210-15mhz", *SOURCE),
        ("spectrum", *SOURCE),
        ("stability", *SOURCE),
        ("trend", *SOURCE),
        ("study", "unstabilizable"),
        ("demo",),
    ],
    ids=lambda arguments: arguments[0],
)
def test_a_folder_that_is_being_written_is_refused(cli, tmp_path, arguments):
    with sole_writer(tmp_path):
        outcome = cli(*arguments, "-o", tmp_path)
    assert (outcome.status, "Another hwtrack" in outcome.stderr) == (2, True)
