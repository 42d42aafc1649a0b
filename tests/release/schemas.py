"""JSON schemas and OpenAPI documents in the form that `compare` reads, free of their models' names."""

from tests.release.compare import REQUIRED


def routes(document):
    return {
        f"{method.upper()} {path}": _operation(operation, document)
        for path, operations in document["paths"].items()
        for method, operation in operations.items()
    }


def _operation(operation, document):
    found = {}
    for parameter in operation.get("parameters", []):
        facts = outline(parameter["schema"], document, is_input=True)
        found[f"{parameter['in']} {parameter['name']}"] = facts | {REQUIRED: parameter.get("required", False)}
    if body := operation.get("requestBody"):
        found["body"] = _content(body, document, is_input=True) | {REQUIRED: body.get("required", False)}
    for status, response in operation["responses"].items():
        found[status] = _content(response, document, is_input=False)
    return found


def _content(message, document, is_input):
    content = message.get("content", {})
    return {kind: outline(media.get("schema", {}), document, is_input) for kind, media in content.items()}


def outline(schema, document, is_input=False, within=()):
    """Its types, choices and fields, at every depth. An input also has its default, and may be required."""
    if (name := schema.get("$ref")) in within:
        return {}
    schema, within = _resolved(schema, document), (*within, name) if name else within
    found = {f"= {choice}": True for choice in _choices(schema)}
    types = schema.get("type", [])
    found |= dict.fromkeys([types] if isinstance(types, str) else types, True)
    if is_input and schema.get("default") is not None:
        found["default"] = schema["default"]
    for name, field in schema.get("properties", {}).items():
        found[f".{name}"] = outline(field, document, is_input, within)
        if is_input:
            found[f".{name}"][REQUIRED] = name in schema.get("required", [])
    for key in ("items", "additionalProperties"):
        if isinstance(schema.get(key), dict):
            found[key] = outline(schema[key], document, is_input, within)
    for position, item in enumerate(schema.get("prefixItems", [])):
        found[f"item {position}"] = outline(item, document, is_input, within)
    for variant in (*schema.get("anyOf", []), *schema.get("oneOf", [])):
        facts = outline(variant, document, is_input, within)
        # Variants of a tagged union stay apart, so that a new one may require fields of its own.
        if tag := schema.get("discriminator", {}).get("propertyName"):
            facts = dict.fromkeys(_choices(_resolved(variant, document)["properties"][tag]), facts)
        elif found.get("object") and facts.get("object"):
            # Without a tag, the first variant is the one that was there before.
            facts = {"or": facts}
        found |= facts
    return found


def _choices(schema):
    return [schema["const"]] if "const" in schema else schema.get("enum", [])


def _resolved(schema, document):
    if "$ref" not in schema:
        return schema
    target = document
    for step in schema["$ref"].split("/")[1:]:
        target = target[step]
    return target | {key: value for key, value in schema.items() if key != "$ref"}
