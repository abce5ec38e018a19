"""The shape of the code, against what the docs say of it."""

import ast
import dataclasses
import inspect
import re

import numpy as np
import pytest
import torch

import askrel as ar
from askrel import cli, report
from askrel.methods import BY_GOAL
from askrel.study.description import Settings
from askrel.surrogates import device
from askrel.surrogates.kriging import likelihood, regression
from askrel.surrogates.svm import machines
from helpers import ROOT

MANUAL = {page.stem: page.read_text("utf-8") for page in ROOT.glob("docs/*.md")}
# The rows of the architecture's table, top down.
LAYERS = [
    re.findall(r"`(\w+)(?:/|\.py)`", row.split("|")[1])
    for row in re.findall(r"^\| `\w+(?:/|\.py)`.*", MANUAL["architecture"], re.MULTILINE)
]
DEPTH = {part: depth for depth, parts in enumerate(LAYERS) for part in parts}
SOURCES = sorted(
    path
    for path in ROOT.glob("askrel/**/*.py")
    if path.parent.name != "askrel" or path.stem[0] != "_"
)


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def part_of(path):
    return path.relative_to(ROOT / "askrel").parts[0].removesuffix(".py")


def test_imports_point_down_the_table():
    upward = {
        (str(path.relative_to(ROOT)), name)
        for path in SOURCES
        for name in imported(path)
        if name.startswith("askrel.") and name != "askrel.__version__"
        if (other := name.split(".")[1]) != part_of(path) and DEPTH[other] <= DEPTH[part_of(path)]
    }
    assert not upward


def test_methods_know_no_file_socket_clock_or_global_random_state():
    banned = {
        "os",
        "pathlib",
        "socket",
        "zmq",
        "sqlite3",
        "subprocess",
        "time",
        "datetime",
        "random",
    }
    for path in SOURCES:
        if DEPTH["methods"] <= DEPTH[part_of(path)] <= DEPTH["inputs"]:
            assert not banned & {name.split(".")[0] for name in imported(path)}, path


def test_the_public_names_are_those_of_the_reference():
    table = MANUAL["reference"].split("## Python")[1].split("## Command line")[0]
    listed = set(
        re.findall(
            r"`([A-Z]\w+|run)\b",
            table + MANUAL["reference"].split("### Distributions")[1].split("###")[0],
        )
    )
    assert listed - {"ValueError", "Problem"} == set(ar.__all__)
    for public in (ar.Study, ar.Inputs, ar.Client):
        for name in (name for name, _ in inspect.getmembers(public) if name[0] != "_"):
            assert re.search(rf"`(\w+\.)?{name}\b", table), name
    for name in (*report.__all__, *Settings.model_fields):
        assert re.search(rf"`(\w+\.)?{name}\b", MANUAL["reference"]), name
    for field in (*dataclasses.fields(ar.Result), *dataclasses.fields(ar.Sensitivities)):
        assert f"`{field.name}`" in MANUAL["results"], field.name
    for command in cli.app.registered_commands:
        assert f"`askrel {command.callback.__name__}" in MANUAL["reference"]


def test_every_method_and_option_is_in_the_manual():
    text = "".join(MANUAL.values())
    for methods in BY_GOAL.values():
        for name, method in methods.items():
            assert f"`{name}`" in MANUAL["choosing"]
            assert not [key for key in method.options.model_fields if f"`{key}`" not in text]


@pytest.mark.parametrize("kind", ["kriging", "svr"])
def test_data_moves_to_the_device_once_whatever_its_size(kind, monkeypatch):
    rng, cpu = np.random.default_rng(0), torch.device("cpu")
    x, moves, move = rng.standard_normal((200, 3)), [], torch.tensor
    monkeypatch.setattr(
        torch, "tensor", lambda data, **how: moves.append(np.shape(data)) or move(data, **how)
    )
    if kind == "kriging":
        fit = regression.train(
            likelihood.Form("gaussian"), likelihood.start(3), x, np.sin(x[:, 0]), cpu, 10
        )
        assert moves.count(x.shape) == 1 < len(moves) - 3  # each step moves its parameters alone
        predict = regression.Kriging(fit.form, fit.theta, x, np.sin(x[:, 0]), cpu).predict
    else:
        shape = machines.Shape(device.tensor(np.ones(3), cpu), (1.5, 2.5, 3.5))
        predict = machines.Machine(shape, device.tensor(x, cpu), device.tensor(x[:, 0], cpu), 0.0)
    moves.clear()
    predict(rng.standard_normal((5000, 3)))
    assert moves == [(5000, 3)]
