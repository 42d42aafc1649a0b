"""Prints every command with its arguments and options, in the form that `compare` reads."""

import json
from enum import EnumType
from typing import Literal, get_args, get_origin, get_type_hints

import typer

from tieline.cli import build_app


def accepted(hint):
    """The choices or types. They come from the hint, since Typer's versions keep them in different places."""
    if get_origin(hint) is Literal:
        return list(get_args(hint))
    if isinstance(hint, EnumType):
        return [member.value for member in hint]
    if parts := get_args(hint):
        return [each for part in parts for each in accepted(part)]
    return [] if hint is type(None) else [f"any {hint.__name__}"]


def described(command):
    hints = get_type_hints(command.callback) if command.callback else {}
    tree, position = {}, 0
    for parameter in command.params:
        facts = {
            "$required": parameter.required,
            "accepts": dict.fromkeys(accepted(hints[parameter.name]), True),
            "values": parameter.nargs,
            "repeats": parameter.multiple,
        }
        if not parameter.required:
            facts["default"] = parameter.default
        if parameter.envvar:
            facts["variable"] = parameter.envvar
        if parameter.param_type_name == "argument":
            position += 1
            tree[f"argument {position}"] = facts
        else:
            tree |= dict.fromkeys(parameter.opts, facts)
            tree |= dict.fromkeys(parameter.secondary_opts, facts | {"negates": True})
    return tree | {name: described(child) for name, child in getattr(command, "commands", {}).items()}


print(json.dumps(described(typer.main.get_command(build_app())), default=str))
