"""Belief propagation on one instance."""
