"""Bytes and text to numbers and back, for every format."""
