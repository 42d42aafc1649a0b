"""The OPF methods, by name."""

from tieline_coordinator.engine.methods import admm, baselines, newton
from tieline_coordinator.engine.methods.interface import OpfMethod
from tieline_shared.wire import Method

METHODS: dict[Method, type[OpfMethod]] = {
    "admm": admm.Admm,
    "newton": newton.Newton,
    "paper": baselines.Paper,
    "angle": baselines.Angle,
}
