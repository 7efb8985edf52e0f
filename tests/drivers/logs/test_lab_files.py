"""Logs in the styles of real instruments and services, made from one known series."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from drivers.findings import code_of
from tests.support.files import read_log

ROWS = 300
FRACTIONAL = 1e-9 * np.random.default_rng(11).standard_normal(ROWS)
X_S = np.cumsum(FRACTIONAL)
START = datetime(2025, 6, 30, 23, 55, tzinfo=UTC)


class Row:
    """Row `k` of a log with one reading every `period_s`."""

    def __init__(self, k, period_s):
        self.k, self.t, self.s, self.y = k, k * period_s, X_S[k], FRACTIONAL[k]
        self.ns, self.hz = 1e9 * self.s, 1e7 * (1 + self.y)
        self.at = START + timedelta(seconds=self.t)
        self.unix = self.at.timestamp()
        self.mjd, self.sod = divmod(self.unix + 40587 * 86400, 86400)
        self.week, self.tow = divmod(self.unix - 315964800 + 18, 604800)


def style(header, row, period_s=2, dated=False, footer="", guesses=False, **options):
    lines = [header] * bool(header) + [row(Row(k, period_s)) for k in range(ROWS)]
    return "\n".join(lines) + "\n" + footer, options, period_s, dated, guesses


CHRONY = (
    "=" * 70 + "\n   Date (UTC) Time     IP Address   St   Freq ppm   Skew ppm       Offset L Co\n"
)
CHRONY += "=" * 70
STYLES = {
    "ptp4l in the journal": style(
        "",
        lambda r: (
            f"{r.at:%b %d %H:%M:%S} lab ptp4l[812]: [{5000 + r.t:.3f}] master offset "
            f"{r.ns:10.4f} s2 freq {-3120 + r.k % 5:+7d} path delay {702 + r.k % 3:9d}"
            + f"\n{r.at:%b %d %H:%M:%S} lab ptp4l[812]: [{5000 + r.t:.3f}] selected best master"
            * (r.k % 70 == 9)
        ),
        unit="ns",
        column="offset",
        guesses=True,
    ),
    "phc2sys": style(
        "",
        lambda r: (
            f"phc2sys[{88.25 + r.t:.3f}]: CLOCK_REALTIME phc offset {r.ns:9.4f} s2 freq "
            f"{-37 + r.k % 9:+7d} delay {1300 + r.k % 4:6d}"
        ),
        0.125,
        unit="ns",
        guesses=True,
    ),
    "ts2phc with two ports": style(
        "",
        lambda r: (
            f"ts2phc[{r.t + 9:.3f}]: eth0 master offset {r.ns:10.4f} s2 freq {r.k % 7:+7d}\n"
            f"ts2phc[{r.t + 9.001:.3f}]: eth1 master offset {r.k % 5:10d} s2 freq {r.k % 3:+7d}"
        ),
        1,
        unit="ns",
        column="offset",
        where=("eth0",),
    ),
    "ntpd loopstats": style(
        "",
        lambda r: f"{r.mjd:.0f} {r.sod:.3f} {r.s:.13f} 13.778 0.000351733 0.0133806 6",
        16,
        True,
        guesses=True,
        column=3,
        unit="s",
    ),
    "ntpd peerstats": style(
        "",
        lambda r: (
            f"{r.mjd:.0f} {r.sod:.3f} 127.127.22.0 971a {r.s:.13f} 0.0 0.00023 0.000001"
            + f"\n{r.mjd:.0f} {r.sod + 1:.3f} 192.0.2.7 9424 0.0012{r.k} 0.02 0.004 0.0002"
            * (r.k % 3 == 0)
        ),
        16,
        True,
        guesses=True,
        column="5",
        unit="s",
        where=("3=127.127.22.0",),
    ),
    "chrony tracking": style(
        "",
        lambda r: (
            f"{CHRONY}\n" * (r.k % 32 == 0)
            + f"{r.at:%Y-%m-%d %H:%M:%S} PPS              1     -3.541      0.075 {r.s: .5e} N  1"
        ),
        16,
        True,
        column="offset",
        unit="s",
    ),
    "name=value": style(
        "GPSDO v1.4 ready",
        lambda r: f"time={r.unix:.0f} tic={r.ns:.4f}ns dac={32000 + r.k % 9} temp=41.{r.k % 7}",
        dated=True,
        guesses=True,
    ),
    "JSON lines": style(
        "",
        lambda r: json.dumps({"time": r.at.isoformat(), "phase_ns": r.ns, "ok": True}),
        dated=True,
    ),
    "counter with a report below": style(
        "Instrument:,53230A\nAddress:,USB0::1\n\nSample Number,Time,Frequency (Hz)",
        lambda r: f"{r.k + 1},{r.at:%m/%d/%Y %I:%M:%S.000 %p},{r.hz:+.14E}",
        dated=True,
        footer="\nMinimum,,9999999.97\nMaximum,,10000000.03\nAverage,,10000000.0\n",
    ),
    "statistics under their own header": style(
        "t (s),Phase (ns)",
        lambda r: f"{r.t},{r.ns}",
        footer="\nStatistic,Value\nMean,3.1\nRMS,4.5\n",
    ),
    "K+K": style(
        "",
        lambda r: f"{r.at:%y%m%d %H%M%S}.000  {r.hz:.7f}  {2 * r.hz:.7f}",
        1,
        True,
        guesses=True,
        column=3,
        unit="Hz",
    ),
    "HP talk-only": style("", lambda r: f"{r.hz / 1e6:.13f} MHz\x0c ", 1, rate_hz=1),
    "unit and junk in each cell": style("", lambda r: f"{r.t} s\t{r.ns:.4f} ns ??"),
    "GPS week": style(
        "Week,TOW,Clock offset (ns),Sats",
        lambda r: f"{r.week:.0f},{r.tow},{r.ns},{7 + r.k // 99}",
        dated=True,
    ),
    "u-blox": style("iTOW,clkB (ns),tAcc", lambda r: f"{1e3 * r.tow:.0f},{r.ns},{5 + r.k % 2}", 1),
    "RINEX clock": style(
        "",
        lambda r: (
            f"AS G05  {r.at:%Y %m %d %H %M} {r.at.second:9.6f}  2   {r.s:.12e} 1.5e-11\n"
            f"AS G07  {r.at:%Y %m %d %H %M} {r.at.second:9.6f}  2   {1e-4 - r.s:.12e} 1.5e-11"
        ),
        30,
        True,
        guesses=True,
        column=10,
        unit="s",
        where=("2=G05",),
    ),
    "CGGTTS": style(
        "SAT CL  MJD  STTIME TRKL ELV REFSYS\n             hhmmss  s  .1dg  .1ns",
        lambda r: f"G08 FF {r.mjd:.0f} {r.at:%H%M%S} 780 {300 + r.k} {10 * r.ns:+.3f}",
        960,
        True,
        guesses=True,
        column="REFSYS",
        unit="0.1ns",
    ),
    "day of the year": style(
        "year doy sod phase_ns", lambda r: f"{r.at:%Y %j} {r.sod} {r.ns}", dated=True
    ),
    "day before year": style(
        "DD;MM;YYYY;hh;mm;ss;TI (ps)",
        lambda r: f"{r.at:%d;%m;%Y;%H;%M;%S};{1e3 * r.ns:.2f}",
        dated=True,
    ),
    "seconds and nanoseconds": style(
        "tv_sec,tv_nsec,offset_ns",
        lambda r: f"{r.unix // 1:.0f},{r.unix % 1 * 1e9:.0f},{r.ns}",
        0.25,
        True,
    ),
    "seconds of the day alone": style("SOD,Phase (ns)", lambda r: f"{r.sod},{r.ns}"),
    "NMEA time of day": style("UTC,Phase (ns)", lambda r: f"{r.at:%H%M%S}.00,{r.ns}", guesses=True),
    "millis that overflow": style(
        "millis,Phase (0.1 ns)", lambda r: f"{(2**32 - 99_000 + 1000 * r.t) % 2**32},{10 * r.ns}"
    ),
    "calendar beside elapsed time": style(
        "Date,Time,Elapsed (s),TIE (us)",
        lambda r: f"{r.at:%d.%m.%Y,%H:%M:%S},{r.t},{r.ns / 1e3}",
        0.5,
        True,
    ),
    "day number beside elapsed time": style(
        "MJD,Time (s),x (ns)", lambda r: f"{r.mjd:.0f},{r.t},{r.ns}"
    ),
    "ticks by option": style(
        "a b c",
        lambda r: f"{r.ns} {r.k % 3} {r.t * 100}",
        column="a",
        unit="ns",
        time_column=3,
        time_unit="10ms",
    ),
    "columns by option": style(
        "x,d,q",
        lambda r: f"{r.ns},{r.mjd},{r.sod / 60}",
        dated=True,
        column="x",
        unit="ns",
        time_column="d,q",
        time_unit="MJD,min",
    ),
    "scaled heading": style(
        "MJD\ty x 1e15", lambda r: f"{r.mjd + r.sod / 86400:.9f}\t{r.y * 1e15}", dated=True
    ),
    "terminal's stamps": style(
        "", lambda r: f"[{r.at:%Y-%m-%d %H:%M:%S}.013] {r.ns:.4f}", dated=True, unit="ns"
    ),
    "Arduino monitor": style("", lambda r: f"{r.at:%H:%M:%S}.120 -> {r.hz:.6f}", unit="Hz"),
    "mail's dates": style(
        "When;Phase (ns)", lambda r: f"{r.at:%a, %d %b %Y %H:%M:%S} +0000;{r.ns}", dated=True
    ),
    "long dates": style(
        "When\tPhase (ns)", lambda r: f"{r.at:%B %d, %Y %I:%M:%S %p}\t{r.ns}", dated=True
    ),
    "date's own output": style(
        "", lambda r: f"{r.at:%a %b %d %H:%M:%S} UTC {r.at:%Y} {r.hz:.6f}", dated=True, unit="Hz"
    ),
    "pandas": style(",timestamp,phase_s", lambda r: f"{r.k},{r.at},{r.s}", dated=True),
    "pandas timedelta": style("elapsed,phase_s", lambda r: f"0 days {r.at - START},{r.s}"),
    "InfluxDB": style(
        "name,time,offset_ns",
        lambda r: f"pps,{r.unix:.0f}000000000,{r.ns}",
        dated=True,
        guesses=True,
    ),
    "LabVIEW": style(
        "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\t\n\nChannels\t1\t\n"
        "***End_of_Header***\t\t\nX_Value\tFrequency (Hz)\tComment",
        lambda r: f"{r.t:.6f}\t{r.hz:.6f}".replace(".", ","),
        guesses=True,
    ),
    "messages with their own stamps": style(
        "",
        lambda r: f"{r.at} {r.ns:.4f}" + f"\n{r.at} link restored" * (r.k % 50 == 7),
        dated=True,
        unit="ns",
    ),
    "messages in one column": style(
        "",
        lambda r: f"{r.ns:.4f}" + "\nINFO: saved 50 readings" * (r.k % 50 == 7),
        unit="ns",
        rate_hz=0.5,
    ),
    "chrony refclocks": style(
        "",
        lambda r: (
            f"{r.at:%Y-%m-%d %H:%M:%S} PPS {r.k % 16} N 1 {r.s: .6e} 1e-06"
            + f"\n{r.at:%Y-%m-%d %H:%M:%S} PPS - N - - 1e-06" * (r.k % 16 == 5)
        ),
        dated=True,
        column=6,
        unit="s",
    ),
    "statistics in French": style(
        "Mesure;Phase (ns)",
        lambda r: f"n°{r.k};{r.ns}",
        footer="Moyenne;3.1\nÉcart-type;0.7\n",
        rate_hz=0.5,
    ),
    "ordinal dates": style("UTC,x (ns)", lambda r: f"{r.at:%Y-%jT%H:%M:%S},{r.ns}", dated=True),
    "Japanese dates": style(
        "日時,x (ns)", lambda r: f"{r.at:%Y年%m月%d日 %H:%M:%S},{r.ns}", dated=True
    ),
    "per cent": style("h,m,s,Frequency error (%)", lambda r: f"{r.at:%H,%M,%S},{100 * r.y}"),
    "Markdown": style("| t (s) | Phase (ns) |\n|---|---|", lambda r: f"| {r.t} | {r.ns} |"),
    "state beside the readings": style(
        "t (s),State,Phase (ns)", lambda r: f"{r.t},{'fine' if r.k % 7 else 'coarse'},{r.ns}"
    ),
    "remarks beside the readings": style(
        "t (s),Phase (ns),Note", lambda r: f"{r.t},{r.ns},{'max load' * (r.k > 297)}"
    ),
}


@pytest.mark.parametrize("name", STYLES)
def test_style_gives_the_series_its_period_and_its_date(tmp_path, name):
    text, options, period_s, dated, guesses = STYLES[name]
    log = read_log(tmp_path / "log.txt", text, **options)
    expected = {"time": X_S, "fractional": FRACTIONAL, "frequency": 1e7 * (1 + FRACTIONAL)}
    tolerance = 1e-6 if log.kind == "frequency" else 2e-13
    np.testing.assert_allclose(log.values, expected[log.kind], rtol=0, atol=tolerance)
    assert (log.period_s, log.breaks) == (pytest.approx(period_s), ())
    assert log.epoch_utc_s == (pytest.approx(START.timestamp(), abs=0.02) if dated else None)
    assert {code_of(warning) for warning in log.warnings} <= ({"guessed"} if guesses else set())
