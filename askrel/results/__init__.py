"""What a study hands out and takes in. Plain Python, so that a client starts at once."""

from askrel.results.result import Result, plain_data, printable
from askrel.results.trial import (
    Failed,
    Output,
    Trial,
    flat,
    number,
    output,
    plain_outputs,
    plain_value,
    whole,
)

__all__ = [
    "Failed",
    "Output",
    "Result",
    "Trial",
    "flat",
    "number",
    "output",
    "plain_data",
    "plain_outputs",
    "plain_value",
    "printable",
    "whole",
]
