"""The counts of a study, and the file that stores them."""
