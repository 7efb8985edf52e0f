"""The worker's entry point, run as a script with its library's name. It first tests that."""

from __future__ import annotations

import contextlib
import importlib
import importlib.util
import io
import operator
import os
import sys
from pathlib import Path

# For each library: its module, what that must offer, and the module that drives it.
_LIBRARIES = {
    "pyuhd": ("uhd", "usrp.MultiUSRP", "drivers.usrp.worker.rig"),
    "SoapySDR": ("SoapySDR", "Device", "drivers.soapy.worker.rig"),
}


def _import_drivers_alone() -> None:
    """The folder around `drivers` may hold a numpy that would crash this interpreter's pyuhd."""
    package = Path(__file__).resolve().parents[2]
    sys.path[:] = [entry for entry in sys.path if entry != str(Path(__file__).resolve().parent)]
    spec = importlib.util.spec_from_file_location("drivers", package / "__init__.py")
    assert spec
    sys.modules["drivers"] = importlib.util.module_from_spec(spec)


def _problem_with(library: str) -> str | None:
    module, needed, _ = _LIBRARIES[library]
    if sys.version_info < (3, 10):  # noqa: UP036 (this runs under other interpreters)
        return "it is older than Python 3.10"
    if importlib.util.find_spec(module) is None:
        return f"it has no {library}"
    complaints = io.StringIO()
    try:
        with contextlib.redirect_stderr(complaints):
            import numpy as np

            operator.attrgetter(needed)(importlib.import_module(module))
    except (ImportError, AttributeError) as error:
        return f"its {library} does not load ({error})"
    if "_ARRAY_API" in complaints.getvalue():  # the import succeeds, and the first recv crashes
        return f"its {library} was built for numpy 1, and would crash under numpy {np.__version__}"
    return None


def main(library: str) -> None:
    to_parent = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever the library prints must stay out of the messages
    _import_drivers_alone()
    problem = _problem_with(library)
    if problem:
        sys.exit(problem)
    from drivers.radio.worker.session import serve

    serve(importlib.import_module(_LIBRARIES[library][2]).DRIVER, sys.stdin.buffer, to_parent)
    os._exit(0)  # a thread may still be blocked on the pipe


if __name__ == "__main__":
    main(sys.argv[1])
