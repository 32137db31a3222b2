"""The hidden Markov decoder of stepping phase."""
