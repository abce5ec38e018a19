"""`askrel check --extremes`: the solver at the far values that a study may ask for."""

import math
import shutil
import uuid
from dataclasses import dataclass
from itertools import count

import numpy as np

from askrel.cli.divergence import DivergenceWarner
from askrel.errors import InputError, listed
from askrel.expressions.formula import Domain
from askrel.files.studyfile import StudyFile
from askrel.inputs.design import REACH
from askrel.results import Trial, printable
from askrel.store.ledger import Answer
from askrel.study import incoming

FAR = 6.0  # a score; probes go a little beyond beta, which is 5.2 for a pf of 1e-7
BISECTIONS = 6  # place an edge within 0.1 of a score, and its probability within a factor of 2
_STEPS = 600  # in which a side is searched for the edge of `valid`, twice over; no run is needed


@dataclass(frozen=True)
class Side:
    """One input, taken alone from the median point towards one end."""

    name: str
    column: int
    start: float  # scores
    end: float
    pulled_in: bool


@dataclass(frozen=True)
class Edge:
    """Where the errors begin on a side."""

    side: Side
    works: float  # scores
    fails: float
    reason: str
    after_failure: bool  # the last run that worked meets the failure condition


class Extremes:
    def __init__(self, file: StudyFile, warner: DivergenceWarner, sizes: dict[str, int]) -> None:
        """`sizes` has the lengths of the outputs at the median point."""
        self._sizes = sizes
        self._file, self._warner, self._numbers = file, warner, count(1)
        self._inputs, self._valid = file.description.inputs, file.description.valid

    def check(self) -> None:
        withheld = set(self._file.context.withheld)
        sides = [
            self._side(name, column, sign)
            for column, name in enumerate(self._inputs.varying)
            if name not in withheld
            for sign in (-1, 1)
        ]
        bounds = ", or a design variable to its bounds" * bool(self._inputs.design)
        kind = "of the solver's inputs" if withheld else "input"
        print(
            f"Taking each {kind} alone to {FAR:g} standard normal scores on either side{bounds}: "
            f"{len(sides)} runs, and {BISECTIONS} more for each side that fails.",
            flush=True,
        )
        for folder in self._file.runs.glob("extreme-[0-9][0-9][0-9]*"):
            shutil.rmtree(folder, ignore_errors=True)
        edges = [edge for side in sides if (edge := self._try(side))]
        if not edges:
            print("The solver gave a result at every extreme. Inputs may still fail together.")
        for edge in edges:
            print(printable(self._finding(edge)))
            print(f"  {printable(edge.reason)}")
        self._advise(edges)

    def _side(self, name: str, column: int, sign: int) -> Side:
        start = float(self._inputs.start[column])
        end = far = sign * (REACH if name in self._inputs.design else FAR)
        if self._valid is not None:
            inside, outside = start, far
            for _ in range(2):
                scores = np.linspace(inside, outside, _STEPS + 1)
                holds = self._valid.holds(self._inputs.named(self._points(column, scores)))
                if holds.all():
                    break
                first = max(1, int(holds.argmin()))
                inside, outside = scores[first - 1 : first + 1]
                end = float(inside)
        return Side(name, column, start, end, end != far)

    def _points(self, column: int, scores: np.ndarray) -> np.ndarray:
        z = np.tile(self._inputs.start, (len(scores), 1))
        z[:, column] = scores
        return self._inputs.from_scores(z)

    def _x(self, side: Side, score: float) -> dict[str, float]:
        values = self._points(side.column, np.array([score]))[0].tolist()
        return dict(zip(self._inputs.names, values, strict=True))

    def _trial(self, side: Side, score: float) -> Trial:
        return Trial(
            0, self._inputs.point(self._points(side.column, np.array([score]))[0].tolist())
        )

    def _run(self, side: Side, score: float) -> Answer:
        folder = self._file.folder(f"extreme-{next(self._numbers):03}")
        trial = self._trial(side, score)
        value = self._file.solver.run_alone(trial, folder, uuid.uuid4().hex)
        answer = incoming.answer_of(value, self._file.description.failure, trial.x, self._sizes)
        if answer.error is None:
            self._warner.taken(folder)
        return answer

    def _try(self, side: Side) -> Edge | None:
        answer = self._run(side, side.end)
        where = f"{side.name} = {self._x(side, side.end)[side.name]:.6g}"
        outcome = "NO RESULT" if answer.error else "a result"
        print(
            printable(f"  {where}{' (the edge of valid)' * side.pulled_in}: {outcome}"), flush=True
        )
        if answer.error is None:
            return None
        works, fails, reason, after_failure = side.start, side.end, answer.error, False
        for _ in range(BISECTIONS):
            middle = (works + fails) / 2
            answer = self._run(side, middle)
            if answer.error:
                fails, reason = middle, answer.error
            else:
                works, after_failure = middle, self._is_failure(answer, self._trial(side, middle))
        return Edge(side, works, fails, reason, after_failure)

    def _is_failure(self, answer: Answer, trial: Trial) -> bool:
        failure = self._file.description.failure
        outputs = failure.row(answer.outputs, trial.x)[None]
        return self._file.description.goal == "probability" and bool(failure.failed(outputs)[0])

    def _bracket(self, edge: Edge) -> tuple[float, float]:
        works, fails = (self._x(edge.side, s)[edge.side.name] for s in (edge.works, edge.fails))
        return works, fails

    def _finding(self, edge: Edge) -> str:
        name, (works, fails) = edge.side.name, self._bracket(edge)
        found = f"{name} is at fault: the solver works at {works:.6g}, and fails at {fails:.6g}."
        if name in self._inputs.design:
            return f"{found} Narrow its bounds."
        beyond = math.erfc(abs(edge.works + edge.fails) / 2 / math.sqrt(2)) / 2
        return f"{found} The probability beyond is about {beyond:.1e}."

    def _advise(self, edges: list[Edge]) -> None:
        edges = [edge for edge in edges if edge.side.name not in self._inputs.design]
        terms = [
            f"{edge.side.name} {'<' if edge.fails > edge.works else '>'} "
            + _round_bound(*self._bracket(edge))
            for edge in edges
            if _can_be_named(edge.side.name)
        ]
        if terms:
            if self._valid is not None:
                old = " ".join(self._valid.text.split())
                terms.insert(0, f"({old})" if "or" in old.lower() else old)
            print("To keep the study from asking there, put in [study]:")
            print(f'  valid = "{" and ".join(terms)}"')
        late = dict.fromkeys(edge.side.name for edge in edges if edge.after_failure)
        if late and self._file.description.settings.errors != "fail":
            print(
                f"For {listed(late)}, the errors begin among failures. If they are a collapse, "
                'errors = "fail" counts them as failures too.'
            )


def _round_bound(works: float, fails: float) -> str:
    """A short number at which the solver works, no further in than `fails` is out."""
    gap = abs(fails - works)
    if not 0 < gap < math.inf:
        return repr(works)
    power = math.floor(math.log10(gap))
    units = (math.floor if fails > works else math.ceil)(works / 10.0**power)
    return f"{float(f'{units}e{power}'):.15g}"


def _can_be_named(name: str) -> bool:
    """In a formula; an input's name may be any text."""
    try:
        return Domain(f"{name} > 0").names == (name,)
    except InputError:
        return False
