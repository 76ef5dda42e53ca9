"""The control library."""
