"""A bench of software N210s in a process of its own, which ends with its parent."""

import json
import subprocess
import sys
from typing import Any, Self

import msgspec

from drivers.errors import DeviceError
from sim_backend.n210.bench import Bench


class EmulatorProcess:
    """The radios answer once this is made. Close whatever opened them before closing this."""

    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        try:
            self._ask(msgspec.json.encode(bench).decode())
        except BaseException:
            self.close()
            raise

    def state(self, address: str) -> dict[str, Any]:
        """A radio's decoded tuning and gains, and whether it is receiving and transmitting."""
        return self._ask(address)

    def inject(self, address: str, fault: str, count: int = 1) -> None:
        """Give a radio one of `sim_backend.n210.device.FAULTS`."""
        self._ask(f"{address} {fault} {count}")

    def close(self) -> None:
        if self._process.returncode is None:
            self._process.communicate()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _ask(self, line: str) -> dict[str, Any]:
        assert self._process.stdout
        print(line, file=self._process.stdin, flush=True)
        answer = json.loads(self._process.stdout.readline() or '{"error": "The emulator ended."}')
        if "error" in answer:
            raise DeviceError(answer["error"])
        return answer


def _serve_parent() -> None:
    from sim_backend.n210.emulator import Emulator

    def answer(content: dict[str, Any]) -> None:
        print(json.dumps(content), flush=True)

    try:
        with Emulator(msgspec.json.decode(sys.stdin.readline(), type=Bench)) as emulator:
            answer({})
            emulator.serve(sys.stdin, answer)
    except DeviceError as error:
        answer({"error": str(error)})


if __name__ == "__main__":
    _serve_parent()
