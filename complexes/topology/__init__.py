"""Complexes as integer matrices. Nothing here knows about points."""
