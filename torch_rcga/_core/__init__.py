"""Random streams, scores and settings: what every other layer builds on."""
