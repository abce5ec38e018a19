"""Telling a solver that has stopped working from one that fails in some region.

A licence server that goes down fails every run at once. Left alone, that would use up the budget
and be learnt as a region. So after many errors in a row, a point that worked is run again.
"""

from askrel.errors import SolverError
from askrel.results import Trial
from askrel.study import Study

HOPELESS = 5  # errors without a single result
STREAK = 12  # errors in a row


def hopeless(errors: list[str]) -> SolverError:
    return SolverError(
        f"the first {len(errors)} runs all failed, so the solver is probably not set up right. "
        f"The first: {errors[0]}"
    )


def stopped_working(error: str) -> SolverError:
    return SolverError(
        f"the solver has stopped working: after {STREAK} errors in a row, it failed at a point "
        f"where it had given a result. Mend it, and resume. The last error: {error}"
    )


def _streak(study: Study) -> tuple[list[int], int | None]:
    """The errors since the last result, and that result's trial."""
    ledger = study._ledger
    errors: list[int] = []
    for id in reversed(ledger.answers.order):
        if ledger.answers[id].error is None:
            return errors, id
        if id not in ledger.events["forgotten"]:
            errors.append(id)
    return errors, None


def control(study: Study) -> Trial | None:
    """A new trial at the last point that worked, if one is called for."""
    ledger = study._ledger
    with ledger.writing() as writer:
        errors, worked = _streak(study)
        under_way = any(ledger.points[id].purpose == "control" for id in ledger.pending)
        if worked is None or len(errors) < STREAK or under_way or study._room() < 1:
            return None
        return Trial(writer.add_trial(ledger.points[worked].x, "control"), study._trial(worked).x)


def forget_streak(study: Study, workers: int) -> None:
    """With it go any errors that came in among the results of the runs then under way."""
    with study._ledger.reading():
        latest = study._ledger.answers.order[-len(_streak(study)[0]) - 2 * workers :]
    study._forget(latest)
