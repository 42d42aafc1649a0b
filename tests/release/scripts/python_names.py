"""Prints what `tieline.__all__` offers, in the form that `compare` reads, and its models' JSON schemas."""

import inspect
import json

from pydantic import BaseModel

import tieline


def signature(function):
    """A parameter is listed under each way to pass it."""
    ways = {}
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        starred = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        optional = parameter.default is not parameter.empty
        facts = {"default": repr(parameter.default)} if optional else {"$required": not starred}
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            ways[f"position {position}"] = facts
        if parameter.kind is not parameter.POSITIONAL_ONLY:
            ways[parameter.name] = facts
    return ways


def members(thing):
    found = {name: inspect.getattr_static(thing, name) for name in dir(thing) if not name.startswith("_")}
    return {name: signature(member) if inspect.isfunction(member) else {} for name, member in found.items()}


def described(thing):
    if inspect.isclass(thing):
        # Internal base classes may come and go.
        bases = [b for b in thing.__mro__ if b.__name__ in tieline.__all__ or "tieline" not in b.__module__]
        return {"is a": {base.__name__: True for base in bases}, "members": members(thing)}
    return signature(thing) if callable(thing) else {"type": type(thing).__name__}


def raised():
    try:
        tieline.solve("example", method="no such method")
    except tieline.InputError as error:
        return {"error": members(error), "problem": members(error.problems[0])}
    raise SystemExit("a bad method was accepted")


public = {name: getattr(tieline, name) for name in tieline.__all__}
schemas = {
    name: thing.model_json_schema(mode="serialization")
    for name, thing in public.items()
    if inspect.isclass(thing) and issubclass(thing, BaseModel)
}
names = {name: described(thing) for name, thing in public.items()}
print(json.dumps({"names": names, "raised": raised(), "schemas": schemas}))
