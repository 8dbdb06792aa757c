"""Filling what is missing between the observed samples."""
