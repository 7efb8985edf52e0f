"""For owners of a radio: `pytest -m radio --radio addr=192.168.10.2`. Nothing is transmitted."""

import json

import pytest

pytestmark = pytest.mark.radio


def test_the_self_test_finds_no_problem(request, cli):
    outcome = cli("doctor", request.config.getoption("--radio"), "--self-test", "--json")
    checks = json.loads(outcome.stdout)["checks"]
    assert [check for check in checks if check["status"] == "problem"] == []
    assert {"low_rate", "high_rate", "recovery"} <= {check["name"] for check in checks}
