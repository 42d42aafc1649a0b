"""What a later version has taken from an earlier one. It may add as much as it likes."""

REQUIRED = "$required"
"""The key that marks an input as one that must be given."""


def broken(old, new, path=""):
    """A line for each value of `old` that `new` lacks or has changed, and each input that it now requires."""
    if isinstance(old, dict) and isinstance(new, dict):
        return _broken_keys(old, new, path)
    if isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new):
            return [f"{path}: had {len(old)} items, has {len(new)}"]
        return [line for i, item in enumerate(old) for line in broken(item, new[i], f"{path}/{i}")]
    same = old == new and isinstance(old, bool) == isinstance(new, bool)
    return [] if same else [f"{path}: was {old!r}, is {new!r}"]


def _broken_keys(old, new, path):
    lines = []
    for key, value in old.items():
        if key != REQUIRED:
            lines += broken(value, new[key], f"{path}/{key}") if key in new else [f"{path}/{key}: is gone"]
    for key, value in new.items():
        if _is_required(value) and not _is_required(old.get(key)):
            lines.append(f"{path}/{key}: is now required")
    return lines


def _is_required(node):
    return isinstance(node, dict) and node.get(REQUIRED, False)


def shape(*values):
    """The fields and types that JSON values have between them, at every depth, without the values."""
    objects = [value for value in values if isinstance(value, dict)]
    arrays = [value for value in values if isinstance(value, list)]
    kinds = {bool: "boolean", int: "number", float: "number", str: "string"}
    found = {kinds[type(value)]: True for value in values if type(value) in kinds}
    if arrays:
        found["[]"] = shape(*(item for array in arrays for item in array))
    for key in {key for each in objects for key in each}:
        found[f".{key}"] = shape(*(each[key] for each in objects if key in each))
    return found
