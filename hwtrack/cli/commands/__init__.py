"""Each module here has a function `command`, listed in `hwtrack.cli.main.COMMANDS`."""
