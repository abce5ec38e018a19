"""The methods, by name. A method decides what to ask next, when to stop, and the estimate."""

from askrel import criteria
from askrel.methods import active
from askrel.methods.base import Method

METHODS: dict[str, Method] = {
    "auto": active.method(criteria.variance_reduction),
    "u": active.method(criteria.misclassification),
    "eff": active.method(criteria.expected_feasibility),
}
