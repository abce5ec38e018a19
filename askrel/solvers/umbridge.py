"""A model served by UM-Bridge, protocol 1.0: JSON over HTTP."""

import contextlib
import http.client
import json
import math
import re
import socket
import threading
import time
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from askrel.errors import InputError, SolverError, listed, shown, suggestion
from askrel.parsing.validation import validated
from askrel.results import Failed, Trial, flat, number
from askrel.solvers import base
from askrel.solvers.base import LOG_RULES, Context, Solver, Stopped, Value, digest

MAX_REPLY = 1 << 26
PATIENCE = 300.0  # seconds for which a server that is down may take to come back
_CONNECT = 30.0
# The reference server writes Python's spelling of what JSON has no word for.
_NOT_JSON = re.compile(r"(?<=[\[,\s-])(nan|inf)(?=\s*[\],])")


class Settings(base.Settings):
    umbridge: str
    model: str | None = None
    config: dict[str, Any] = {}
    outputs: list[str] = []


class _Unreachable(Exception):
    """The request never got to the model, so it says nothing about the point."""


class UmBridgeSolver(Solver):
    settings: Settings

    def __init__(self, table: dict[str, Any], context: Context) -> None:
        for rule in filter(table.__contains__, LOG_RULES):
            raise InputError(
                f"solver.{rule}: a UM-Bridge model has no log to search. Let the model return NaN, "
                "or raise an error, when it diverges"
            )
        self.settings = settings = validated(Settings, table, "solver")
        self._context = context
        try:
            self._url = urlsplit(settings.umbridge)
            if (
                self._url.scheme not in ("http", "https")
                or not self._url.hostname
                or self._url.port == 0
            ):
                raise ValueError
        except ValueError:
            raise InputError(
                'solver.umbridge: give an address such as "http://localhost:4242"'
            ) from None
        if not settings.outputs and len(context.needed) > 1:
            raise InputError(
                "solver.outputs: list a name for each of the model's outputs, in its order"
            )
        self._outputs = settings.outputs or list(context.needed)
        context.check_outputs(self._outputs)
        if list(context.solver_inputs or context.passed) != list(context.passed):
            raise InputError(
                "study.solver_inputs: a UM-Bridge model gets its values in the order of [inputs] "
                f"({listed(context.passed)}). Put both in the model's order"
            )
        try:
            model = json.dumps([settings.model, settings.config, context.passed], sort_keys=True)
        except TypeError:
            raise InputError("solver.config: JSON has no dates; put them in quotes") from None
        # Not the address: a server may move.
        self.fingerprint = {"model": digest(model)}
        self.fingerprint |= {f"outputs.{name}": str(i) for i, name in enumerate(settings.outputs)}
        self._stopping = threading.Event()
        self._sockets: set[socket.socket] = set()

    def check(self) -> None:
        try:
            _ = self._layout
        except _Unreachable as error:
            raise InputError(f"solver.umbridge: {error}") from None

    @cached_property
    def _layout(self) -> tuple[dict[str, Any], list[list[str]], list[int]]:
        """What names the model in a request, the inputs in each vector, and each output's size."""
        try:
            models = self._request("Info", None, _CONNECT)["models"]
            name = self.settings.model or (models[0] if len(models) == 1 else None)
            if name not in models:
                problem = "name the model" if name is None else f"the server has no {shown(name)}"
                raise InputError(f"solver.model: {problem}. {suggestion(name, models)}")
            model = {"name": name, "config": self.settings.config}
            sizes = self._request("InputSizes", model, _CONNECT)["inputSizes"]
            lengths = self._request("OutputSizes", model, _CONNECT)["outputSizes"]
            inputs, outputs = sum(sizes), sum(lengths)
        except InputError:
            raise
        except (
            OSError,
            http.client.HTTPException,
            LookupError,
            TypeError,
            ValueError,
            AttributeError,
        ) as error:
            raise _Unreachable(
                f"{self.settings.umbridge} does not speak UM-Bridge ({error})"
            ) from None
        names = self._context.passed
        if inputs != len(names):
            raise InputError(
                f"inputs: the model takes {inputs} values, not {len(names)} ({listed(names)})"
            )
        if outputs == len(self._outputs):
            lengths = [1] * outputs
        elif len(lengths) != len(self._outputs):
            raise InputError(
                f"solver.outputs: list a name for each of the model's {outputs} outputs, or for "
                f"each of its {len(lengths)} output vector(s)"
            )
        remaining = iter(names)
        return model, [list(islice(remaining, size)) for size in sizes], lengths

    def run(self, trial: Trial, folder: Path, study: str) -> Value:
        deadline, pause = time.monotonic() + PATIENCE, 0.1
        while not self._stopping.is_set():
            try:
                value = self._evaluate(trial)
            except _Unreachable as error:
                if time.monotonic() > deadline:
                    raise SolverError(f"{error}. Start it again, and resume") from None
                self._stopping.wait(pause := min(2 * pause, 10))
                continue
            if not (isinstance(value, Failed) and self._stopping.is_set()):
                return value
        raise Stopped

    def _evaluate(self, trial: Trial) -> Value:
        (model, vectors, lengths), x = self._layout, flat(trial.x)
        body = model | {"input": [[x[name] for name in vector] for vector in vectors]}
        try:
            reply = self._request("Evaluate", body, self.settings.timeout)
            values = [
                math.nan if value is None else number("an output", value)  # JSON's word for NaN
                for vector in reply["output"]
                for value in vector
            ]
            found = [len(vector) for vector in reply["output"]]
            if len(values) != sum(lengths) or (max(lengths) > 1 and found != lengths):
                raise ValueError(f"its output vectors have the lengths {listed(map(str, found))}")
            remaining = iter(values)
            return {
                name: next(remaining) if length == 1 else list(islice(remaining, length))
                for name, length in zip(self._outputs, lengths, strict=True)
            }
        except TimeoutError:
            return Failed(f"the model timed out after {self.settings.timeout:g} s")
        except (OSError, http.client.HTTPException, LookupError, TypeError, ValueError) as error:
            return Failed(f"the model gave no result: {error or type(error).__name__}")

    def _request(self, route: str, body: Any, timeout: float | None) -> Any:
        url = self._url
        kind = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
        with contextlib.closing(kind(str(url.hostname), url.port, timeout=_CONNECT)) as connection:
            try:
                connection.connect()
            except (OSError, UnicodeError) as error:
                raise _Unreachable(
                    f"{self.settings.umbridge} cannot be reached ({error})"
                ) from None
            self._sockets.add(line := connection.sock)
            try:
                line.settimeout(timeout)
                method, data = ("GET", None) if body is None else ("POST", json.dumps(body))
                path = f"{url.path.rstrip('/')}/{route}"
                connection.request(method, path, data, {"Content-Type": "application/json"})
                response = connection.getresponse()
                text = response.read(MAX_REPLY).decode(errors="replace")
            finally:
                self._sockets.discard(line)
        if response.status != 200:
            raise ValueError(f"HTTP {response.status}: {' '.join(text.split())[:300]}")
        try:
            return json.loads(_NOT_JSON.sub(lambda m: "NaN" if m[0] == "nan" else "Infinity", text))
        except RecursionError:
            raise ValueError("the reply is nested too deeply") from None

    def stop(self) -> None:
        self._stopping.set()
        for line in list(self._sockets):
            with contextlib.suppress(OSError):
                line.shutdown(socket.SHUT_RDWR)

    def packed(self) -> tuple[dict[str, Any], dict[str, Path]]:
        return self.settings.model_dump(exclude_unset=True), {}
