"""Pictures of an episode, and the saving of any figure."""
