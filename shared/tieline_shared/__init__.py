"""What both services need. Internal: the public surface is the `tieline` package."""

VERSION = "0.1.0"
