"""Cheap models of a solver's outputs, trained and evaluated in torch, in float64."""
