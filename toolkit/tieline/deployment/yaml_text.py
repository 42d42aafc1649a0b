"""YAML files that people read, and that Tieline can tell from their own."""

from collections.abc import Iterable
from pathlib import Path

import yaml

MARK = b"# Written by Tieline. `tieline deploy` replaces this file, so keep your changes in another."


class _Spelled(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True


def yaml_text(heading: str, *documents: object) -> bytes:
    comment = "".join(f"# {line}".rstrip() + "\n" for line in heading.splitlines())
    body = yaml.dump_all(documents, Dumper=_Spelled, sort_keys=False, width=200)
    return MARK + f"\n{comment}{body}".encode()


def foreign_files(paths: Iterable[Path]) -> list[Path]:
    return [path for path in paths if path.exists() and not path.read_bytes().startswith(MARK)]
