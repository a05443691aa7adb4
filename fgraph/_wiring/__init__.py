"""Index arrays that say where each message lives, built once in NumPy."""
