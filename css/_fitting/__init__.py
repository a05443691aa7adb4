"""Fitting the probabilities of a detector error model to detection events."""
