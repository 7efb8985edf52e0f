"""`extract` saves a record while it screens it."""

import numpy as np
import pytest

from hwtrack.jobs import extract
from hwtrack.sources.opening import load_record
from hwtrack.sources.options import SourceOptions


def test_the_record_is_saved_although_screening_is_interrupted(tmp_path, monkeypatch):
    def interrupted(record):
        raise KeyboardInterrupt

    monkeypatch.setattr(extract, "prepare", interrupted)
    time_error_s = np.random.default_rng(0).normal(0, 1e-9, 1000)
    np.save(log := tmp_path / "log.npy", time_error_s)
    with pytest.raises(KeyboardInterrupt):
        extract.extract_to(str(log), tmp_path / "a.npz", SourceOptions(kind="time", rate_hz=1))
    saved_s = load_record(tmp_path / "a.npz").phase
    np.testing.assert_allclose(np.diff(saved_s), np.diff(time_error_s), atol=1e-20)
