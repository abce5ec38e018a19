"""Active learning on kriging surrogates: the machinery that `auto`, `u` and `eff` share."""
