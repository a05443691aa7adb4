"""Graphs, evidence and results on disk."""
