"""How messages are stored, the one iteration, and what is read off them."""
