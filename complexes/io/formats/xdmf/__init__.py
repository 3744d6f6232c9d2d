"""XDMF: XML that describes grids, whose arrays are mostly in an HDF5 file beside it."""
