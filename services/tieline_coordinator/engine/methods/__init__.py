"""The OPF methods."""
