"""The codes of findings, as the manual lists them."""

import re
from pathlib import Path

_PAGE = (Path(__file__).parents[2] / "docs/findings.md").read_text()
_FIRST_CELLS = re.findall(r"^\| (`.*?`) \|", _PAGE, re.MULTILINE)
FINDING_CODES = set(re.findall(r"`([a-z-]+)`", " ".join(_FIRST_CELLS)))
