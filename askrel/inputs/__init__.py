"""Random inputs, and the map between their physical values and standard normal space."""

from askrel.inputs.joint import Inputs, Joint

__all__ = ["Inputs", "Joint"]
