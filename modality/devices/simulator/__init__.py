"""A mammography unit and its patients, made of physics and a seed."""

from modality.devices.simulator.driver import Simulator

__all__ = ["Simulator"]
