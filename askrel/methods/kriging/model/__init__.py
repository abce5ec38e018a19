"""From a study's runs to a `System` of surrogates: pieces, regimes and boundaries."""
