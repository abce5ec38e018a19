"""What a study hands out and takes in. Plain Python, so that a client starts at once."""

from askrel.results.result import Result, plain_data, printable
from askrel.results.trial import Failed, Trial, flat, number, plain_value, whole

__all__ = [
    "Failed",
    "Result",
    "Trial",
    "flat",
    "number",
    "plain_data",
    "plain_value",
    "printable",
    "whole",
]
