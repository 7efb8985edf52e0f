import numpy as np
import pytest

from hwtrack.arrays.precoders import zero_force
from hwtrack.studies.unified.trials import zero_forcing_weights


@pytest.mark.slow
def test_the_study_reproduces_the_reference_values(cli, tmp_path):
    found = cli("study", "unified", "--trials", 40, "--workers", 1, "-o", "out", "--json").json
    results = found["results"]
    beam_db, null_db = (results["figure_7"][f"settled_{name}_db"] for name in ("beam", "null"))
    # So few trials draw few channels, so beams are taken against those of known channels.
    for kind, beams, nulls in [
        ("individual", [7.72, 7.64], [-17.5, -15.6, -14.2]),
        ("local", [7.72, 7.65], [-17.8, -15.8, -14.3]),
        ("unified", [7.76, 7.69], [-21.5, -17.8, -15.8]),
    ]:
        assert 7.78 + np.subtract(beam_db[kind], beam_db["known"])[::4] == pytest.approx(
            beams, abs=0.05
        )
        assert null_db[kind][::2] == pytest.approx(nulls, abs=0.5)
    assert results["figure_3"]["steady"] == pytest.approx([0.0428464, 0.0265501], rel=1e-5)
    assert results["figure_5"]["neither"][-1][0] == pytest.approx(-3.64619e-07, rel=1e-5)
    assert results["table_1"]["steady"]["same_receiver"][0] == pytest.approx(0.0216699, rel=1e-5)
    assert [claim["subject"] for claim in found["claims"] if not claim["agrees"]] == [
        "Figure 6: phase error",
        "Figure 7: the same, before the next",
    ]
    assert len(list((tmp_path / "out").glob("figure-*.png"))) == 5


def test_its_weights_are_the_precoders():
    channels = np.random.default_rng(0).normal(size=(3, 4, 7, 2)) @ [1, 1j]
    expected = [zero_force(channel, 0, [1, 2, 3]).weights for channel in channels]
    assert zero_forcing_weights(channels)[..., 0] == pytest.approx(np.array(expected))


def test_too_many_receivers_are_refused(cli):
    outcome = cli("study", "unified", "--set", "receivers=11")
    assert outcome.status == 2
    assert "at least as many transmitters" in outcome.stderr
