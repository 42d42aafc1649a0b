"""YAML for people to read and edit."""

from collections.abc import Iterable

import yaml


class _Spelled(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True


def yaml_text(heading: str, documents: Iterable[object]) -> str:
    comment = "".join(f"# {line}".rstrip() + "\n" for line in heading.splitlines())
    return comment + yaml.dump_all(documents, Dumper=_Spelled, sort_keys=False, width=200)
