"""What stays open after a command has printed its result, or its error."""

from contextlib import ExitStack

AFTER_PRINTING = ExitStack()
