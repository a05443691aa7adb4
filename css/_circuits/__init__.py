"""Decoding a circuit's model: on its joint graph, in windows, given its heralds, and in sinter."""
