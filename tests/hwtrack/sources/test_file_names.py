"""A file's name need not be UTF-8."""

import json
import os

import numpy as np
import pytest

from hwtrack.cli.main import run


@pytest.mark.slow
@pytest.mark.parametrize("command", ["stability", "export", "extract"])
def test_a_name_from_another_code_page(tmp_path, capsys, command):
    log = tmp_path / os.fsdecode(b"mesur\xe9.txt")
    np.savetxt(log, np.random.default_rng(0).normal(size=200), header="Phase (ns)")
    output = tmp_path / os.fsdecode(b"r\xe9sultat" + b".npz" * (command == "extract"))
    assert run([command, str(log), "--rate", "1", "-o", str(output), "--json"]) == 0
    assert "r?sultat" in json.dumps(json.loads(capsys.readouterr().out))
    assert output.exists()
