"""`python -m hwtrack` is the `hwtrack` command."""

from hwtrack.cli.main import main

if __name__ == "__main__":
    main()
