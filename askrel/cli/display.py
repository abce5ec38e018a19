"""What the command line shows: results on standard output, remarks on standard error."""

import json
import sys

from askrel.results import Result, printable


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def show(result: Result, as_json: bool) -> None:
    print(json.dumps(result.to_dict(), allow_nan=False) if as_json else result)
