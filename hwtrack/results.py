"""What every result has."""

from calibration.showing import Shown
from drivers.findings import HasFindings


class Result(Shown, HasFindings):
    """A dataclass with `warnings`. It gets `findings`, a short repr and an HTML one."""
