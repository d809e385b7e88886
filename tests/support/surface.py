"""What a program can be written against: arguments, members, flags and settings, as lists of names."""

import inspect

import typer.main
from pydantic import BaseModel

from maoi.cli.main import app
from maoi.core.settings import Settings


def parts_of(value):
    """A function's arguments. For a class, also its fields, its own members and their arguments."""
    if inspect.isfunction(value):
        return list(inspect.signature(value).parameters)
    if not (inspect.isclass(value) and value.__module__.startswith("maoi")):
        return []
    parts = list(value.model_fields) if issubclass(value, BaseModel) else parts_of(value.__init__)[1:]
    for owner in (each for each in value.__mro__ if each.__module__.startswith("maoi")):
        for name, member in vars(owner).items():
            if not name.startswith(("_", "model_")):
                arguments = parts_of(member)[1:] if inspect.isfunction(member) else []
                parts += [name, *(f"{name}({argument})" for argument in arguments)]
    return list(dict.fromkeys(parts))


def flags(command=None, path="maoi"):
    command = command or typer.main.get_command(app)
    found = {
        path: [flag for each in command.params for flag in each.opts + each.secondary_opts if "-" in flag]
    }
    for name, inner in getattr(command, "commands", {}).items():
        found |= flags(inner, f"{path} {name}")
    return found


def setting_names():
    values = Settings().model_dump()
    return [f"{key}.{inner}" for key, table in values.items() if isinstance(table, dict) for inner in table]
