"""The elements of a mesh: cubes of its dimension, with their shape in space and their shared sub-grid."""
