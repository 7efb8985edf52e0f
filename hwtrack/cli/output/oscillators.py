"""Printing the oscillators that a hat separated."""

from hwtrack.analysis.bench.hat import Hat
from hwtrack.cli.output.terminal import print_table, say
from hwtrack.report.tables import fit_table


def print_oscillators(hat: Hat) -> None:
    say("Three-term fits")
    fits = {name: each.fit for name, each in zip(hat.names, hat.profiles, strict=True)}
    print_table(*fit_table(fits), text=1)
    if hat.profiles[0].tracking:
        say("\nWhole models, which the profiles give to trackers")
        rows = [
            [
                name,
                model.name,
                *(f"{term:.2g}" for term in (model.q1_s, model.q2_hz, model.flicker_floor)),
            ]
            for name, model in zip(hat.names, hat.models, strict=True)
        ]
        print_table(["", "Model", "q1 (s)", "q2 (Hz)", "Flicker floor"], rows, text=2)
