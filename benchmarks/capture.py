"""The paper's ten-minute capture, simulated, as raw files."""

from pathlib import Path

from sim_backend.presets import open_simulator

RATE_HZ, CARRIER_HZ, DECIMATION = 195312.5, 15e6, 125
TEN_MINUTES_S = 600.0
FLAGS = ["--rate", str(RATE_HZ), "--carrier", str(CARRIER_HZ)]


def write_capture(path: Path, duration_s: float = TEN_MINUTES_S) -> Path:
    """Write sc16 or cf32, by the name's ending."""
    with open_simulator("n210-15mhz", duration_s=duration_s) as source, path.open("wb") as file:
        for block in source.blocks():
            (block.channels[0] if path.suffix == ".sc16" else block.samples()).tofile(file)
    return path
