"""Nothing that a log says beside its readings, or that is wrong with it, passes in silence."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from drivers.errors import InputError
from drivers.findings import code_of
from tests.support.files import read_log, warned

K = np.arange(400)
Y = 2e-10 * np.random.default_rng(21).standard_normal(400)
NS = 1e9 * np.cumsum(Y)
HZ = 5e6 * (1 + Y)


def table(header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    return "".join(f"{line}\n" for line in [header, *rows] if line)


@pytest.fixture
def read(tmp_path):
    return lambda text, **options: read_log(tmp_path / "log.csv", text, **options)


def codes(log):
    return {code_of(warning) for warning in log.warnings}


def test_a_second_header_may_change_the_unit_and_the_order(read):
    text = table("t (s),Phase (ns)", K, NS) + table("Phase (us),t (ms)", NS / 1e3, 1e3 * (K + 410))
    log = read(text)
    np.testing.assert_allclose(log.values * 1e9, [*NS, *[np.nan] * 10, *NS], rtol=1e-9)
    assert (log.breaks, codes(log)) == ((410,), {"restart"})


@pytest.mark.parametrize(("jump_ns", "breaks"), [(0, ()), (30, (250,))])
def test_a_repeated_header_is_a_break_only_where_the_phase_jumps(read, jump_ns, breaks):
    log = read(table("Phase (ns)", NS[:250]) + table("Phase (ns)", NS[250:] + jump_ns), rate_hz=1)
    assert (log.breaks, bool(log.warnings)) == (breaks, bool(breaks))


@pytest.mark.parametrize(
    "second",
    [
        table("t (s),Phase (ns)", 1000 + 10 * K[:90], NS[:90]),
        table("t (s),Frequency (Hz)", 400 + K[:90], HZ[:90]),
    ],
)
def test_a_part_of_another_period_or_kind_is_named_and_left_out(read, second):
    log = read(table("t (s),Phase (ns)", K, NS) + second)
    assert (len(log.values), log.period_s) == (400, 1)
    assert warned(log, "90 rows left out")


def test_a_period_stated_again_holds_for_its_own_part(read):
    def part(tau, values):
        return f"# Tau: {tau}\n" + table("Phase (ns)", values)

    log = read(part(1, NS[:50]) + part(0.1, NS))
    assert (len(log.values), log.period_s, codes(log)) == (400, 0.1, {"restart"})


def test_files_that_were_joined_out_of_order(read):
    late = table("Unix time,Phase (ns)", 1.7e9 + K[200:], NS[200:])
    early = table("Unix time,Phase (ps)", 1.7e9 + K[:200], 1e3 * NS[:200])
    log = read(late + early)
    np.testing.assert_allclose(log.values * 1e9, NS, rtol=1e-9)
    assert (log.epoch_utc_s, log.warnings) == (1.7e9, ())


BAD = (K > 100) & (K < 130)


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("flag", 2, 0),
        ("Flag", 0, 4),
        ("valid", "TRUE", "FALSE"),
        ("Status", "LOCKED", "HOLDOVER"),
        ("outlier", "no", "yes"),
        ("locked", 1, 0),
    ],
)
def test_rows_that_are_marked_invalid_are_missing(read, name, good, bad):
    log = read(table(f"y,{name}", Y + 1e-6 * BAD, np.where(BAD, bad, good)), rate_hz=1)
    np.testing.assert_array_equal(log.values, np.where(BAD, np.nan, Y))
    assert warned(log, "29 rows")


def test_where_overrules_a_flag_and_keeps_the_rows_in_place(read):
    text = table("y,flag", Y, 1 * BAD)
    for where in ("flag=1", "flag!=0"):
        log = read(text, rate_hz=1, where=where)
        np.testing.assert_array_equal(log.values, np.where(BAD, Y, np.nan))
    with pytest.raises(InputError, match="holds '0', '1'"):
        read(text, where="flag=7")


RANDOM = np.random.default_rng(5).integers(0, 2, 400)


@pytest.mark.parametrize(
    "text",
    [
        table("t (s),Unit,x (ns)", K, np.array(["Rb", "Cs"])[RANDOM], NS + 50 * RANDOM),
        table("t (s),Channel,x (ns)", K, RANDOM + 1, NS),
        table("t (s),Who,x (ns)", K % 200, np.where(K < 200, "Rb", "Cs"), NS),
        table("Device,x (ns)", np.where(K < 250, "Rb", "Cs"), NS + 99 * (K < 250)),
        table("", K // 2, K % 2, NS),
    ],
    ids=["at random", "numbered", "one after the other", "without stamps", "without names"],
)
def test_several_sources_are_refused_by_name(read, text):
    with pytest.raises(InputError, match=r"several sources.*--where \w+="):
        read(text, unit="ns", column=text.partition("\n")[0].count(",") + 1)


def test_sources_that_take_turns_without_a_label(read):
    assert "mixed-sources" in codes(read(table("x (ns)", NS + 70 * (K % 3)), rate_hz=1))


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("America/Chicago", datetime(2025, 3, 9, 7, tzinfo=UTC)),
        ("Europe/Paris", datetime(2025, 10, 26, 0, tzinfo=UTC)),
        ("Australia/Melbourne", datetime(2025, 10, 4, 15, tzinfo=UTC)),
    ],
)
@pytest.mark.parametrize("spelling", ["%Y-%m-%d %H:%M:%S", "%d.%m.%Y,%H:%M:%S", "%Y%m%d%H%M%S"])
def test_daylight_saving_is_neither_a_gap_nor_a_restart(read, zone, start, spelling):
    moments = [(start + timedelta(seconds=30 * int(k))).astimezone(ZoneInfo(zone)) for k in K]
    header = "Date,Time,x (ns)" if "," in spelling else "Time,x (ns)"
    log = read(table(header, [moment.strftime(spelling) for moment in moments], NS))
    assert (len(log.values), log.period_s, log.breaks) == (400, 30, ())
    assert warned(log, "daylight saving")


def test_an_hour_lost_on_another_night_is_a_gap(read):
    moments = [
        datetime(2025, 3, 12, 1) + timedelta(seconds=30 * k + 3600 * (k >= 120)) for k in range(400)
    ]
    assert warned(read(table("Time,x (ns)", moments, NS)), "120 missing samples")


@pytest.mark.parametrize("period_s", [1.02, 1.013, 0.98, 1.3, 2.04, 5.1])
def test_whole_second_stamps_on_a_loop_are_no_gaps(read, period_s):
    jitter_s = np.random.default_rng(1).uniform(-0.002, 0.002, 400).cumsum()
    log = read(table("Unix time,f (Hz)", (1.7e9 + 0.4 + period_s * K + jitter_s).astype(int), HZ))
    assert log.values.tolist() == HZ.tolist()
    assert log.period_s == pytest.approx(period_s, rel=0.004)


def test_lost_readings_are_no_slow_loop(read):
    at_random = np.random.default_rng(2).random(400) > 0.03
    at_random[[0, -1]] = True
    log = read(table("Unix time,f (Hz)", 1.7e9 + K[at_random], HZ[at_random]))
    assert np.isfinite(log.values).tolist() == at_random.tolist()
    regular = K % 50 != 7  # only the phase's slope tells these from a loop's
    log = read(table("Unix time,x (ns)", 1.7e9 + K[regular], (NS + 10 * K)[regular]))
    assert np.isfinite(log.values).tolist() == regular.tolist()


@pytest.mark.parametrize("header", ["Time,x (ns)", "Zeitpunkt,x (ns)"])
def test_stamps_that_cannot_be_read_are_not_replaced_by_a_second(read, header):
    text = table(header, [f"W12D3+{k // 60}h{k % 60}" for k in K], NS)
    with pytest.raises(InputError, match=r"'W12D3\+0h0'.*--rate"):
        read(text)
    assert read(text, rate_hz=2).warnings == ()


def test_stamps_can_be_ignored(read):
    log = read(table("t (s),x (ns)", K**2, NS), time_column="none", rate_hz=4)
    assert (len(log.values), log.period_s, log.warnings) == (400, 0.25, ())


@pytest.mark.parametrize(("gate", "found"), [("200 ms", {"dead-time"}), ("1 s", set())])
def test_dead_time(read, gate, found):
    assert codes(read(f"# Gate: {gate}\n" + table("t (s),f (Hz)", K, HZ))) == found
    assert codes(read(table("t (s),f (Hz),Gate time", K, HZ, [gate] * 400))) == found


@pytest.mark.parametrize(
    ("values", "wrong", "right", "advice"),
    [
        (NS, {"kind": "time"}, {"unit": "ns"}, "ns"),
        (NS / 1e9, {"unit": "fs"}, {"unit": "s"}, "ns"),
        (Y * 1e9, {"kind": "fractional"}, {"unit": "ppb"}, "ppb"),
        (HZ / 1e6, {"kind": "frequency"}, {"unit": "MHz"}, "MHz"),
        ((NS + 3 * K) % 360 - 180, {"kind": "phase"}, {"unit": "deg"}, "deg"),
    ],
)
def test_a_wrong_unit_is_implausible_and_the_right_one_is_not(read, values, wrong, right, advice):
    doubted = read(table("", values), rate_hz=1, **wrong)
    assert codes(doubted) == {"implausible"}
    assert warned(doubted, f"--unit {advice}")
    assert read(table("", values), rate_hz=1, **right).warnings == ()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"unit": "furlong"}, "--unit 'furlong' is unknown"),
        ({"unit": "ns", "kind": "frequency"}, "does not fit"),
        ({"time_unit": "Hz"}, "--time-unit 'Hz' is unknown"),
        ({"time_column": "when"}, "--time-column 'when' fits none"),
        ({"where": "nonsense"}, "NAME=VALUE"),
    ],
)
def test_a_bad_option_is_named(read, options, cause):
    with pytest.raises(InputError, match=cause):
        read(table("t (s),x (ns)", K, NS), **options)


@pytest.mark.parametrize("option", ["carrier_hz", "nominal_hz"])
@pytest.mark.parametrize("slope_ns", [-7.0, 0.0, 60.0])
def test_an_interval_that_wraps_at_a_carrier_cycle(read, option, slope_ns):
    true_ns = NS - NS[200] + slope_ns * K
    kept = (K < 300) | (K > 304)
    log = read(table("t (s),TI (ns)", K[kept], true_ns[kept] % 200), **{option: 5e6})
    np.testing.assert_allclose(np.diff(log.values[kept]) * 1e9, np.diff(true_ns[kept]), atol=1e-6)


def test_a_step_of_most_of_a_cycle_is_no_wrap(read):
    log = read(table("t (s),TI (ns)", K, NS + 170 * (K > 99)), carrier_hz=5e6)
    assert (log.warnings, 1e9 * log.values[-1]) == ((), pytest.approx(NS[-1] + 170))


def test_a_wild_frequency_is_missing(read):
    log = read(table("f (Hz)", [7.3e7, *HZ]), rate_hz=1)
    assert (np.isnan(log.values).sum(), codes(log)) == (1, {"steps"})


@pytest.mark.parametrize(
    ("header", "offsets_hz"),
    [
        ("Offset (Hz),L(f) (dBc/Hz)", 10.0 * (K + 1)),
        ("Frequency,Trace 1", 10.0 * (K + 1)),
        ("# Phase noise of the OCXO", 10.0 * (K + 1)),
        ("", np.geomspace(1, 1e5, 400)),
    ],
)
def test_a_spectrum_is_refused_by_name(read, header, offsets_hz):
    with pytest.raises(InputError, match="spectrum"):
        read(table(header, offsets_hz, -80 - 10 * np.log10(offsets_hz)), kind="phase")


@pytest.mark.parametrize("tail", ["400,5000", "400,", "40", "400,5000000.0"])
def test_a_cut_last_line_is_no_reading(read, tail):
    log = read(table("t (s),f (Hz)", K, [f"{hertz:.6f}" for hertz in HZ]) + tail)
    assert np.isfinite(log.values).sum() == 400
    assert "damaged" in codes(log)


def test_each_pymoku_input_has_its_own_carrier(read):
    names = ",".join(f"Set frequency {n} (Hz),Frequency {n} (Hz),Phase {n} (cyc)" for n in (1, 2))
    inputs = [c for f in (3e6, 7e7) for c in ([f] * 400, f * (1 + Y), NS * 1e-9 * f)]
    text = table(f"% Moku:Phasemeter\n% Time,{names}", K, *inputs)
    for column, carrier_hz in ((None, 3e6), (2, 7e7), ("Phase 2", 7e7)):
        log = read(text, column=column)
        assert (log.kind, log.carrier_hz) == ("cycles", carrier_hz)
        np.testing.assert_allclose(log.values / carrier_hz, NS * 1e-9)


def test_ticc_channels_may_be_digits(read):
    text = "".join(f"{k}.000000001500 ch1\n{k}.000000000{k:03d} ch2\n" for k in range(50))
    np.testing.assert_allclose(read(text).values, 1e-12 * (1500 - K[:50]))
    np.testing.assert_allclose(read(text, column="2").values, 1e-12 * K[:50])
