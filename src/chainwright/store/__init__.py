"""Draws and sampler states on disk. docs/outputs.md describes the files."""
