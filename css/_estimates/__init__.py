"""Figures that no plain sampling gives: a bound on the distance, and rates of rare failures."""
