"""Methods that rest on derivatives at a few points: mean value, FORM and SORM."""
