"""Random inputs, and the map between their physical values and standard normal space."""

from askrel.inputs.joint import Inputs

__all__ = ["Inputs"]
