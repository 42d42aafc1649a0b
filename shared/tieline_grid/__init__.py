"""The network model, case files and DC models."""
