"""Ordered-statistics decoding of the shots that belief propagation leaves."""
