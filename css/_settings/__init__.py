"""The settings of a decoder: their types, their names and the presets."""
