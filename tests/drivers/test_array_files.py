import pickle

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from drivers.errors import InputError
from tests.support.files import read_capture, read_log, tone

SERIES = np.array([1.5, -2.0, 4.0, 0.5])
BOTH = np.stack([tone(20), tone(20, 0.2)])


def save_mat73(path, variables):
    """As MATLAB does: HDF5 behind a 512-byte header, with each array transposed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            array = np.atleast_2d(value).T
            if array.dtype.kind == "c":
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            file.create_dataset(name, data=array).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


SAVERS = {
    "x.npz": lambda path, variables: np.savez(path, **variables),
    "packed.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "x.mat": savemat,
    "packed.mat": lambda path, variables: savemat(path, variables, do_compression=True),
    "v4.mat": lambda path, variables: savemat(path, variables, format="4"),
    "v73.mat": save_mat73,
}


@pytest.mark.parametrize("name", SAVERS)
def test_named_variables_describe_themselves(tmp_path, name):
    SAVERS[name](tmp_path / name, {"t": np.array([0, 2.0, 4, 8]), "phase_ns": SERIES, "f0": 1e7})
    log = read_log(tmp_path / name)
    np.testing.assert_allclose(log.values * 1e9, [1.5, -2, 4, np.nan, 0.5])
    assert (log.kind, log.period_s, log.carrier_hz) == ("time", 2, 1e7)

    SAVERS[name](tmp_path / name, {"iq": tone(20), "other": tone(20, 0.2), "Fs": 1e3, "fc": 9e8})
    capture = read_capture(tmp_path / name, column="iq")
    np.testing.assert_array_equal(capture.samples(), tone(20))
    assert (capture.info.rate_hz, capture.info.centre_hz) == (1e3, 9e8)
    with pytest.raises(InputError, match="--column"):
        read_capture(tmp_path / name)


@pytest.mark.parametrize("array", [BOTH, BOTH.T, BOTH.T.copy(), BOTH.astype(">c16")])
def test_time_runs_along_the_longer_axis(tmp_path, array):
    np.save(tmp_path / "x.npy", array)
    np.testing.assert_array_equal(read_capture(tmp_path / "x.npy", rate_hz=1).samples(1), BOTH[1])


@pytest.mark.parametrize(
    "array",
    [
        SERIES.astype(">f4"),
        SERIES[None],
        np.stack([np.arange(4), SERIES], axis=1),
        np.rec.fromarrays([np.arange(4), SERIES], names="time,x"),
    ],
)
def test_real_array_is_a_log(tmp_path, array):
    np.save(tmp_path / "x.npy", array)
    assert read_log(tmp_path / "x.npy", kind="time").values.tolist() == SERIES.tolist()


def test_format_makes_samples_of_a_real_array(tmp_path):
    np.save(tmp_path / "x.npy", np.array([[16384, 0], [0, -16384], [0, 0]], np.int16))
    iq = read_capture(tmp_path / "x.npy", rate_hz=1, format="iq")
    real = read_capture(tmp_path / "x.npy", rate_hz=1, format="real")
    assert (iq.samples().tolist(), real.samples(1).tolist()) == ([0.5, -0.5j, 0], [0, -0.5, 0])


def test_matlab_struct_beside_other_kinds_of_variable(tmp_path):
    run = {
        "label": "x",
        "empty": [],
        "inner": {"phase_ns": SERIES.astype("f4")},
        "tau0": np.uint8(2),
    }
    others = {"cell": np.array([1, "a"], object), "mask": np.ones(9, bool)}
    savemat(tmp_path / "x.mat", {**others, "run": run}, do_compression=True)
    log = read_log(tmp_path / "x.mat")
    assert (log.period_s, log.values * 1e9) == (2, pytest.approx(SERIES))


def test_nothing_is_unpickled(tmp_path, monkeypatch):
    np.save(tmp_path / "x.npy", np.array([{"a": 1}, 2.0], object))
    np.savez(tmp_path / "x.npz", phase_s=SERIES, settings=np.array([{"a": 1}, 2.0], object))
    monkeypatch.setattr(pickle, "load", pytest.fail)
    with pytest.raises(InputError, match="pickled"):
        read_log(tmp_path / "x.npy")
    assert read_log(tmp_path / "x.npz").values.tolist() == SERIES.tolist()


def test_blocks_of_i_and_q_are_joined_in_order(tmp_path):
    np.save(tmp_path / "x.npy", tone(60).view("f4").reshape(5, 12, 2))
    with pytest.raises(InputError, match="--format iq"):
        read_capture(tmp_path / "x.npy", rate_hz=1e3)
    capture = read_capture(tmp_path / "x.npy", rate_hz=1e3, format="iq")
    np.testing.assert_array_equal(capture.samples(), tone(60))


def test_a_column_that_names_no_samples_is_reported(tmp_path):
    np.savez(tmp_path / "x.npz", iq=tone(20), phase=SERIES, fs=1e3)
    assert read_capture(tmp_path / "x.npz", column="iq").warnings == []
    assert "--column 'phse'" in read_capture(tmp_path / "x.npz", column="phse").warnings[0]
