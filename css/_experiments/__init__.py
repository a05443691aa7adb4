"""What a study runs: codes under channels, and circuits, each with its stream of shots."""
