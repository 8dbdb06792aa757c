"""Continuing a record past its ends."""
