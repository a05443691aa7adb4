"""Arithmetic that XLA compiles well, and the validation of numbers."""
