import pytest
import typer
from typer.testing import CliRunner

from wmbench.cli.app import app

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_a_commands_help_shows_each_of_its_flags(name):
    result = CliRunner().invoke(app, [name, "--help"])
    assert result.exit_code == 0, result.exception
    flags = [it.opts[0] for it in COMMANDS[name].params if it.param_type_name == "option"]
    assert [flag for flag in flags if flag not in result.stdout] == []
