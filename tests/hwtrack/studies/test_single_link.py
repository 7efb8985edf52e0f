import numpy as np
import pytest

# RMS error in degrees, beam loss and null in dB, for 15 MHz and 900 MHz, Table 1's min and max.
REFERENCE = [
    (27.575, 0.894, -6.85),
    (42.804, 2.111, -3.69),
    (6.829, 0.055, -18.51),
    (13.180, 0.206, -12.88),
]


@pytest.mark.slow
def test_the_four_rows_are_reproduced_and_the_papers_claim_is_not(cli):
    result = cli("study", "single-link", "--set", "duration_s=30", "--workers", 1, "--json").json
    table = result["results"]["table"]
    for row, (rms_deg, loss_db, null_db) in zip(table, REFERENCE, strict=True):
        assert (row["rms_deg"], row["beam_loss_db"]) == pytest.approx((rms_deg, loss_db), abs=1e-3)
        assert row["null_db"] == pytest.approx(null_db, abs=0.006)
    undoubled_deg = [row["undoubled_rms_deg"] for row in table[:2]]
    np.testing.assert_allclose(undoubled_deg, [19.498, 30.267], atol=1e-3)
    # Half a minute of samples holds 600 updates at 900 MHz, and too few at 15 MHz.
    measured_deg = [row["measured_rms_deg"] for row in table[2:]]
    np.testing.assert_allclose(measured_deg, [6.829, 13.180], rtol=0.1)
    assert [claim["agrees"] for claim in result["claims"][:4]] == [False, False, True, True]
    figures = [name for name in result["files"] if name.startswith("figure")]
    assert figures == [f"figure-{number}" for number in (1, *range(3, 12))]
