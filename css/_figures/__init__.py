"""What is made from the counts: plots, and thresholds."""
