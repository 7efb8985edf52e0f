"""An accelerometer's table keeps its names and its units."""

import numpy as np
import pytest

from hwtrack.sources.acceleration_log import read_acceleration


def read(tmp_path, text):
    (tmp_path / "log.csv").write_text(text)
    return read_acceleration(str(tmp_path / "log.csv"))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,seconds_elapsed,z,y,x", "17000000000{k}0000000,0.0{k},3,2,-1"),
        ("t (ms);Z (cm/s²);X (cm/s²);Y (cm/s²)", "{k}0;300;−100,0;200"),
        ("Time (s),Gyroscope x (rad/s),AccX (m/s^2),AccY (m/s^2),AccZ (m/s^2)", "0.0{k},9,-1,2,3"),
        ("time,gFx,gFy,gFz,ax,ay,az,wx,wy,wz", "0.0{k},0,0,1,-1,2,3,7,7,7"),
        (
            "Time (s),Acceleration x,Acceleration y,Acceleration z,Absolute acceleration",
            "0.0{k},-1,2,3,4",
        ),
        ("# units: mm/s2\nn,time_s,ax,ay,az,Temp", "{k},0.0{k},-1000,2000,3000,21"),
        ("Time,X-axis,Y-axis,Z-axis", "00:00:00.0{k}0,-1,2,3"),
        ("", "t=0.0{k} ax=-1 ay=2 az=3"),
    ],
)
def test_axes_go_by_their_names_and_units(tmp_path, header, row):
    log = read(tmp_path, "\n".join([header, *(row.format(k=k) for k in range(8))]))
    np.testing.assert_allclose(log.time_s, 0.01 * np.arange(8), atol=1e-9)
    np.testing.assert_allclose(log.acceleration_m_s2, [[-1, 2, 3]] * 8)


def test_a_unit_that_is_no_acceleration_is_refused(tmp_path):
    with pytest.raises(ValueError, match="no unit of acceleration"):
        read(tmp_path, "t_s,a (counts)\n0,1\n1,1\n")


def test_units_with_spaces_tell_an_accelerometer_from_a_gyroscope(tmp_path):
    names = [f"w_S_{axis} [rad s^-1]" for axis in "xyz"] + [f"a_S_{a} [m s^-2]" for a in "xyz"]
    rows = "".join(f"{5_000_000 * k},0.1,0.2,0.3,4,5,6\n" for k in range(20))
    (tmp_path / "imu.csv").write_text(f"#timestamp [ns],{','.join(names)}\n{rows}")
    log = read_acceleration(tmp_path / "imu.csv")
    assert log.acceleration_m_s2.tolist() == [[4, 5, 6]] * 20
    assert log.time_s[1] == pytest.approx(0.005)
