"""A GPSDO's serial line: it names itself when asked, and gives its fix after each pulse."""

import functools
import math
import operator
import time
from collections.abc import Callable

START_UTC_S = 1_700_000_000  # at the start of the emulation
_DELAY_S = 0.1


class Gpsdo:
    def __init__(self, send: Callable[[bytes], None]) -> None:
        self.locked = True
        self._send = send
        self._second = 0

    def on_line(self, line: bytes) -> None:
        if line.startswith(b"*IDN?"):
            self._send(b"Software, FireFly, Firmware Rev 0\r\n")

    def advance(self, true_s: float) -> None:
        second, self._second = self._second, math.floor(true_s - _DELAY_S)
        if self._second > second:
            now = time.gmtime(START_UTC_S + self._second)
            clock, date = time.strftime("%H%M%S.00", now), time.strftime("%d%m%y", now)
            place = "0000.0000,N,00000.0000,E"
            self._say(f"GPGGA,{clock},{place},{self.locked:d},08,1.0,0.0,M,0.0,M,,")
            self._say(f"GPRMC,{clock},{'A' if self.locked else 'V'},{place},0.0,0.0,{date},,")

    def _say(self, sentence: str) -> None:
        checksum = functools.reduce(operator.xor, sentence.encode())
        self._send(f"${sentence}*{checksum:02X}\r\n".encode())
