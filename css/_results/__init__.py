"""The counts of a study, and the file that keeps them."""
