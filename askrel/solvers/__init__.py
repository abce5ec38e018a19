"""Running a solver for a study: a Python function, or a command with templates."""
