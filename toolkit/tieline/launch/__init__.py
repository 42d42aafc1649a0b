"""Running sites: one in this process, or a whole deployment as local processes."""

from tieline.launch.local import area_processes, local_deployment

__all__ = ["area_processes", "local_deployment"]
