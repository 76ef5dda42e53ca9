"""Plays a user's model as it was trained, behind its wrappers."""
