"""Samplers: steps from states to states and draws. They know no files and no models."""
