import pytest

from drivers.atomic import atomic_file, write_atomically


def test_a_failed_write_leaves_the_old_file_alone(tmp_path):
    path = tmp_path / "result.txt"
    write_atomically(path, "old")

    def fail_halfway():
        with atomic_file(path) as file:
            file.write(b"new")
            raise OSError("the disk is full")

    with pytest.raises(OSError, match="full"):
        fail_halfway()
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("result.txt", "old")]


def test_an_error_names_the_users_file_and_not_the_temporary_one(tmp_path):
    (tmp_path / "taken").mkdir()
    with pytest.raises(IsADirectoryError) as caught:
        write_atomically(tmp_path / "taken", "new")
    assert caught.value.filename == str(tmp_path / "taken")
