"""Where the public recordings are. tests/recordings.md gives the origin of each."""

import os
from pathlib import Path

# Whoever names the folder promises that it is there.
IS_PROMISED = bool(os.environ.get("HWTRACK_DATA"))
DATA = Path(
    os.environ.get("HWTRACK_DATA") or Path(__file__).parents[3] / "shared" / "data"
).resolve()
