"""Holds the model against a real BMv2, on generated programs and on given ones. docs/testgen.md has the method."""
