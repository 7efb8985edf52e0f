import pytest


@pytest.mark.slow
def test_every_case_converges_as_the_paper_says(cli):
    changes = ("--set", "outside=3", "--set", "r=2", "--set", "steps=300")
    found = cli("study", "unstabilizable", *changes, "--json").json
    assert all(claim["agrees"] for claim in found["claims"])
    outside, on = found["results"]["outside"], found["results"]["on"]
    assert outside["strong"] == [[pytest.approx(16)]]
    assert outside["distance_from"]["0.01·I"][-1] < 1e-12
    # With no noise, a constant is known as well as the mean of its measurements and its prior.
    assert on["distance_from"]["100·I"][-1] == pytest.approx(1 / (1 / 100 + 300 / 2))
