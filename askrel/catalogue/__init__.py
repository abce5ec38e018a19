"""Benchmark problems with known failure probabilities.

>>> from askrel import catalogue
>>> catalogue.problems()["truss23_14cm"].pf
3.334131e-05
"""

from askrel.catalogue import constructed, published
from askrel.catalogue.problem import Problem

__all__ = ["Problem", "problems"]


def problems() -> dict[str, Problem]:
    """Every problem by name: the published ones, then those constructed to mislead a method."""
    return {problem.name: problem for problem in (*published.build(), *constructed.build())}
