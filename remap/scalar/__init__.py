"""The remap of 1-cochains, whose potential is a scalar at the vertices."""
