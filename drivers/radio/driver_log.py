"""What UHD and SoapySDR write to their logs, as findings."""

import re

from drivers.findings import Finding

_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_ENTRY = re.compile(
    r"(?:^[OUDSL]+)?"  # drivers print a bare letter for each overflow and the like
    r"\[(TRACE|DEBUG|INFO|NOTICE|WARNING|ERROR|CRITICAL|FATAL)\] *((?:\[[^\]]*\] *)*)",
    re.MULTILINE,
)
_SERIOUS = ("WARNING", "ERROR", "CRITICAL", "FATAL")
_LONGEST_MESSAGE = 300
# Anything else is passed on, since an unknown warning may well bear on a measurement.
_LEFT_OUT = re.compile(
    "|".join(
        [
            # hwtrack checks these itself, and says more.
            "does not support the requested .. sample rate",
            "time deviation between board",
            "Unknown transceiver board|daughterboard manager encountered a recoverable error",
            "buffer could not be resized|current send_buff_size",
            # These show as gaps or as a lost radio, if they do any harm.
            "thread priority|Control packet attempt|fifo ctrl timed out|no control response",
            "receive packet handler (failed to time-align|caught)",
            "unexpected exception was caught in a task loop|Exception caught in safe-call",
            # These have no effect on a measurement.
            "deprecated|self calibration has been run",
        ]
    ),
    re.IGNORECASE,
)


def log_findings(library: str, text: str) -> list[Finding]:
    """The warnings and errors in a stretch of log. An entry may run over several lines."""
    pieces = _ENTRY.split(_COLOUR.sub("", text))
    entries = zip(pieces[1::3], pieces[3::3], strict=True)
    messages = (" ".join(message.split()) for level, message in entries if level in _SERIOUS)
    return [
        Finding("radio", f"{library} warns: {message[:_LONGEST_MESSAGE].rstrip('.')}.")
        for message in dict.fromkeys(messages)
        if message and not _LEFT_OUT.search(message)
    ]
