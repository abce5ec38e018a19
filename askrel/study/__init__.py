"""A study: its description, its ledger of trials, and the engine that runs its method."""

from askrel.study.study import Study

__all__ = ["Study"]
