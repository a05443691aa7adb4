"""Belief propagation on many shots, in lanes, each until it passes a stop test."""
