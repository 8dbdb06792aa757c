"""Linear algebra for one problem at a time. Nothing here knows of models."""
