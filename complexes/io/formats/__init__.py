"""A parser and a writer for each format."""
