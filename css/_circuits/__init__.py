"""Decoding stim's circuits and detector error models."""
