"""Whatever the quick parser takes, typer takes in the same way."""

import importlib
import inspect
import random

import pytest

from hwtrack.cli.flags.declaring import flattened, parsed_by_typer
from hwtrack.cli.flags.quick import Declared, quickly_parsed
from hwtrack.cli.main import COMMANDS

WORDS = ["3", "-1", "0", "2.5", "1e3", "50ms", "9MHz", "phase", "zero", "a b", "-", "nan", "70000"]


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for group in COMMANDS.values() for name in group])
def test_it_agrees_with_typer(name):
    command = importlib.import_module(f"hwtrack.cli.commands.{name}").command
    parameters = flattened(inspect.signature(command, eval_str=True))
    declared, chance = [Declared(parameter) for parameter in parameters], random.Random(1)
    required = [each for each in declared if each.default is inspect.Parameter.empty]
    least = [word for each in required for word in (*each.flags[: each.is_option], "3")]
    assert quickly_parsed(parameters, least) == parsed_by_typer(parameters, least, name, "")
    declared = [each for each in declared if each.flags]
    for _ in range(2):
        line = least
        for each in chance.sample(declared * 2, 2 * len(declared)):
            flag = [chance.choice(each.flags)] * each.is_option
            longer = [*line, *flag, *[chance.choice(WORDS)] * (each.kind is not bool)]
            line = longer if quickly_parsed(parameters, longer) else line
        assert len(line) > len(least)
        assert quickly_parsed(parameters, line) == parsed_by_typer(parameters, line, name, "")


@pytest.mark.parametrize(
    "line", ["", "a --rate", "a --rate -1", "a --seed -1", "a --kind other", "a --no", "a b", "-h"]
)
def test_what_is_wrong_is_left_to_typer(line):
    command = importlib.import_module("hwtrack.cli.commands.extract").command
    parameters = flattened(inspect.signature(command, eval_str=True))
    assert quickly_parsed(parameters, line.split()) is None
