"""The one path that scores every policy."""
