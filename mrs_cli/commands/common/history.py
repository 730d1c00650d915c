"""The running program's entry in the history."""

from pathlib import Path
from typing import Any

import click

from mrs_cli.commands.common.parameters import FileName
from mrs_cli.spectra import Step


def current_step(**decided: Any) -> Step:
    """The options in force, and what the program `decided` by itself.

    Outputs, the number of jobs and the folders of inputs are left out, so that the same input
    gives the same bytes wherever it runs.
    """
    ctx = click.get_current_context()
    settings: dict[str, Any] = {}
    for param in ctx.command.params:
        value = ctx.params.get(param.name or "")
        is_file = isinstance(param.type, FileName)
        is_data = is_file and param.name in ("data", "files")
        if is_data or param.name == "jobs" or getattr(param.type, "is_output", False):
            continue
        if value is not None and value is not False and value != ():
            settings[max(param.opts, key=len).lstrip("-")] = _as_json(value)
    return Step(ctx.command_path, settings | decided)


def _as_json(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return [_as_json(item) for item in value]
    return value.name if isinstance(value, Path) else value
