"""The worker's entry point, run as a script. It first says whether its pyuhd works."""

from __future__ import annotations

import contextlib
import importlib.util
import io
import os
import sys
from pathlib import Path


def _import_drivers_alone() -> None:
    """The folder around `drivers` may hold a numpy that would crash this interpreter's pyuhd."""
    package = Path(__file__).resolve().parents[2]
    sys.path[:] = [entry for entry in sys.path if entry != str(Path(__file__).resolve().parent)]
    spec = importlib.util.spec_from_file_location("drivers", package / "__init__.py")
    assert spec
    sys.modules["drivers"] = importlib.util.module_from_spec(spec)


def _pyuhd_problem() -> str | None:
    if sys.version_info < (3, 10):  # noqa: UP036 (this runs under other interpreters)
        return "it is older than Python 3.10"
    if importlib.util.find_spec("uhd") is None:
        return "it has no pyuhd"
    complaints = io.StringIO()
    try:
        with contextlib.redirect_stderr(complaints):
            import numpy as np
            import uhd

            uhd.usrp.MultiUSRP  # noqa: B018
    except (ImportError, AttributeError) as error:
        return f"its pyuhd does not load ({error})"
    if "_ARRAY_API" in complaints.getvalue():  # the import succeeds, and the first recv crashes
        return f"its pyuhd was built for numpy 1, and would crash under numpy {np.__version__}"
    return None


def main() -> None:
    to_parent = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever libuhd prints must stay out of the messages
    _import_drivers_alone()
    problem = _pyuhd_problem()
    if problem:
        sys.exit(problem)
    from drivers.usrp.worker.session import serve

    serve(sys.stdin.buffer, to_parent)
    os._exit(0)  # a thread may still be blocked on the pipe


if __name__ == "__main__":
    main()
