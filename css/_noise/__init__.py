"""Priors over Pauli errors, and sampling from them."""
