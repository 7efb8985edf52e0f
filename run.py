"""Install hwtrack into ./.venv when needed, then run it.

python3 run.py demo           any hwtrack command and its options
python3 run.py test           the tests; further arguments go to pytest
python3 run.py test --quick   those that take under two minutes together
"""

import hashlib
import os
import signal
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
SCRIPTS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
IN_REAL_TIME = ["-m", "uhd or realtime"]
ON_ALL_CORES = ["-n", "auto", "--dist", "worksteal", "-m", "not (uhd or realtime)"]
QUICK = [*ON_ALL_CORES[:-1], "not (uhd or realtime or slow or browser)"]


def install(extras: str) -> None:
    """Install the checkout with these extras, unless this pyproject.toml already was."""
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()
    stamp = ENVIRONMENT / f"installed{extras}"
    if stamp.exists() and stamp.read_text() == digest:
        return
    print("Installing hwtrack into .venv; this takes a minute or two, once.", file=sys.stderr)
    venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    pip = [str(SCRIPTS / "python"), "-m", "pip", "install", "--quiet", "--editable", f".{extras}"]
    if subprocess.call(pip, cwd=ROOT, stdout=sys.stderr):
        sys.exit("The installation failed; pip's message above gives the cause.")
    print("Compiling its fast loops.", file=sys.stderr)
    # If this fails, the first command that needs a loop compiles it, or names the fault.
    subprocess.call([str(SCRIPTS / "python"), "-m", "hwtrack.jobs.precompile"], cwd=ROOT)
    stamp.write_text(digest)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 - this script meets whichever Python is there
        sys.exit("hwtrack needs Python 3.11 or later.")
    if arguments[:1] == ["test"]:
        install("[dev]")
        os.chdir(ROOT)
        command = [str(SCRIPTS / "python"), "-m", "pytest"]
        if not arguments[1:]:
            tiers = (ON_ALL_CORES, IN_REAL_TIME)
            return max([bool(subprocess.call(command + tier)) for tier in tiers])
        command += QUICK if arguments[1:] == ["--quick"] else arguments[1:]
    else:
        install("")
        command = [str(SCRIPTS / "hwtrack"), *arguments]
    if os.name == "posix":
        os.execv(command[0], command)
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is the child's to handle
    return subprocess.call(command)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
