"""Gaussian processes: of a value, of its smooth pieces, or of a sign alone."""
