"""Running a solver for a study: a Python function, a command, a Dakota driver or a model server."""
