import re
import shlex

import pytest
import typer.main

from simengine.cli import app

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_an_example_that_it_accepts(name):
    (example,) = re.findall(r"Example: `([^`>]+)", COMMANDS[name].help)
    program, command, *arguments = shlex.split(example)
    assert (program, command) == ("simengine", name)
    parser = COMMANDS[name].make_parser(typer.Context(COMMANDS[name]))
    _, left_over, _ = parser.parse_args(arguments)
    assert left_over == []


@pytest.mark.parametrize("name", COMMANDS)
def test_each_option_says_what_it_does_before_its_default(name):
    assert [
        each.name for each in COMMANDS[name].params if not each.help or each.help.startswith("Default")
    ] == []
