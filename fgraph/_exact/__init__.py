"""Exact answers from a junction tree: the reference for belief propagation."""
