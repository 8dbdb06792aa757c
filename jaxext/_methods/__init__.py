"""The ways to extend one signal within its model."""
