"""The OPF methods, by name."""

from tieline_coordinator.algorithms import admm, baselines, newton
from tieline_coordinator.algorithms.interface import OpfMethod
from tieline_protocol import Method

METHODS: dict[Method, type[OpfMethod]] = {
    "admm": admm.Admm,
    "newton": newton.Newton,
    "paper": baselines.Paper,
    "angle": baselines.Angle,
}
