"""askrel: failure probabilities from expensive solvers, by ask and tell.

The names below are public, with the module `askrel.catalogue`; nothing else is. They load on
first use, so that a command or a worker starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from askrel.errors import AskrelError, InputError, SolverError, StoreError
    from askrel.inputs import Inputs
    from askrel.inputs.families import (
        Beta,
        Exponential,
        Gamma,
        Gumbel,
        Lognormal,
        Normal,
        TruncatedNormal,
        Uniform,
        Weibull,
    )
    from askrel.results import Result, Trial
    from askrel.solvers.loop import run
    from askrel.study import Study

__version__ = "0.1.0"
__all__ = [
    "AskrelError",
    "Beta",
    "Exponential",
    "Gamma",
    "Gumbel",
    "InputError",
    "Inputs",
    "Lognormal",
    "Normal",
    "Result",
    "SolverError",
    "StoreError",
    "Study",
    "Trial",
    "TruncatedNormal",
    "Uniform",
    "Weibull",
    "run",
]
_HOMES = ("errors", "results", "inputs.families", "inputs", "study", "solvers.loop")


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in _HOMES:
            module = import_module(f"askrel.{home}")
            if hasattr(module, name):
                globals()[name] = getattr(module, name)
                return globals()[name]
    raise AttributeError(f"module 'askrel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
