import json
from pathlib import Path

import pytest

# Residual in degrees and iterations to 3°, for 20, 60 and 100 nodes: a guide to about 15 %.
REFERENCE = {
    "DKF": [(3.19, 123), (1.76, 63), (1.57, 45)],
    "KF-HCMCI": [(3.19, 123), (1.76, 63), (1.57, 45)],
    "KF-DFPC": [(1.56, 64), (1.33, 15), (1.32, 11)],
    "HA-DKF": [(1.37, 16), (1.27, 6), (1.28, 4)],
}


@pytest.mark.slow
def test_the_ranking_and_the_floor_are_reproduced(cli):
    changes = ("--set", "nodes=20,60,100", "--set", "connectivity=0.2")
    outcome = cli("study", "consensus", *changes, "--trials", 20, "--workers", 1)
    assert "HA-DKF is lowest" in outcome.stdout
    folder = Path("hwtrack-study/consensus")
    result = json.loads((folder / "results.json").read_text())
    assert result["results"]["floor_deg"] == pytest.approx(1.28, abs=0.005)
    for name, rows in REFERENCE.items():
        for network, (residual_deg, needed) in zip(
            result["results"]["networks"], rows, strict=True
        ):
            found = network["algorithms"][name]
            assert found["residual_deg"] == pytest.approx(residual_deg, rel=0.15)
            # At 20 nodes the slowest of the 20 random graphs sets the time.
            slack = 0.25 if network["nodes"] == 20 else 0.15
            assert found["iterations_to_3_deg"] == pytest.approx(needed, rel=slack)
    assert all(claim["agrees"] for claim in result["claims"])
    assert "nodes=20,60,100" in result["warnings"][0]
    assert "![figure-3](figure-3.png)" in (folder / "report.md").read_text()
    assert len(list(folder.glob("figure-*.png"))) == 3
