"""How the definitions are run: batches, size classes, windows and skipping. None of it changes a value."""
