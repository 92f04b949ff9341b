"""The JSON spec, which describes a cube by its dimensions and measures."""
