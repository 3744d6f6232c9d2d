"""Meshes: complexes whose vertices are points."""
