"""Support vector machines, for regression and for classification."""
