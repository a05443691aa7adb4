"""The graph that a user builds, and the form in which it is compiled."""
