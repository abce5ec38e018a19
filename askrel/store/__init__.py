"""Where a study's evaluations live: one SQLite file, or a msgpack snapshot of it."""
