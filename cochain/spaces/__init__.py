"""Spaces of discrete forms, and their fields. `spectral` adds the families of high order."""
