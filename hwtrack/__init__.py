"""Measure radio oscillators, track their phase, and steer coherent arrays.

Each public name loads on first use, so that importing the package is quick.
"""

import importlib
import importlib.util
import re
from pathlib import Path
from typing import Any

__version__ = "0.1.0"

# Listing the names once, in the stub, keeps what a type checker sees the same as what loads.
_STUB = Path(__file__).with_suffix(".pyi").read_text()
_HOMES = {
    name: (module, name)
    for module, name in re.findall(r"^from (\S+) import \(?\s*(\w+)", _STUB, re.MULTILINE)
}
_HOMES |= {old: _HOMES[name] for old, name in re.findall(r"^(\w+) = (\w+)", _STUB, re.MULTILINE)}
__all__ = list(_HOMES)
_WORDING = "hwtrack.notebook.arguments"


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hwtrack' has no attribute '{name}'")
    module, its_name = _HOMES[name]
    public = getattr(importlib.import_module(module), its_name)
    globals()[name] = importlib.import_module(_WORDING).in_python_terms(public, name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _refuse_hidden_packages() -> None:
    """Our internal packages have common names, which a user's own file may take first."""
    root = Path(__file__).resolve().parent.parent
    for package in ("calibration", "drivers", "sim_backend"):
        spec = importlib.util.find_spec(package)
        if spec and spec.origin and Path(spec.origin).resolve().parent != root / package:
            raise ImportError(
                f"{spec.origin} hides hwtrack's own package '{package}'. "
                "Rename it, or run from another folder."
            )


_refuse_hidden_packages()
