"""Only the health probe, which compose files and manifests that are in use run by this name."""
