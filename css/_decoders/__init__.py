"""The public decoders, and the path from their calls to BP and the search."""
