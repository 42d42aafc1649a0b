"""`tieline deploy`: container files for kits that already exist."""

from pathlib import Path
from typing import Annotated

import typer

from tieline.cli import site_options as options


def deploy(
    directory: Annotated[Path, typer.Argument(help="A folder that holds one kit or more, each a folder.")],
    image: Annotated[
        str | None, typer.Option(help="Run this image from a registry, instead of building one.")
    ] = None,
    port: options.PublishedPort = 8000,
) -> None:
    """Write compose files and Kubernetes manifests for existing kits.

    `tieline split` does this itself. Use it for a kit made with `tieline kit`, and after a rotation, an
    upgrade or a change of the kits' owner. It replaces the files that it wrote before.
    """
    from tieline.deployment import write_deployment

    write_deployment(directory, image=image, port=port)
    options.say(f"Wrote compose files, kubernetes/ and image/ in {directory}")
