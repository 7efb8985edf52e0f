"""The released name of the screening."""

from hwtrack.tracking.screening.screen import screen

clean = screen
