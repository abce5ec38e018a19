"""A study: its description, its ledger of trials, and the engine that runs its method.

Users hold a `Study`. askrel's own drivers work on the `Core` behind it.
"""

from askrel.study.core import Core
from askrel.study.study import Study, core_of, study_of

__all__ = ["Core", "Study", "core_of", "study_of"]
