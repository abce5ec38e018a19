"""The methods, by name. A method decides what to ask next, when to stop, and the estimate."""

from askrel import criteria
from askrel.methods import classical, surrogate
from askrel.methods.base import Method

_CRITERIA = {
    "auto": criteria.variance_reduction,
    "u": criteria.misclassification,
    "eff": criteria.expected_feasibility,
}
_LOCAL = {"mean-value": classical.MEAN_VALUE, "form": classical.FORM, "sorm": classical.SORM}
METHODS: dict[str, Method] = {
    **{name: surrogate.kriging(criterion) for name, criterion in _CRITERIA.items()},
    "auto": surrogate.AUTO,  # which also turns to EDSD
    "margin": surrogate.MARGIN,
    "meta-is": surrogate.META_IS,
    "asvr": surrogate.ASVR,
    "edsd": surrogate.EDSD,
    "mc": classical.MC,
    "subset": classical.SUBSET,
    "is": classical.IS,
    "kde-is": classical.KDE_IS,
    **_LOCAL,
}
BY_GOAL: dict[str, dict[str, Method]] = {
    "probability": METHODS,
    "quantile": {name: surrogate.quantile(c) for name, c in _CRITERIA.items()} | _LOCAL,
    "design": {"auto": surrogate.DESIGN, "form": classical.FORM_DESIGN},
}
