"""Reading and writing check matrices."""
