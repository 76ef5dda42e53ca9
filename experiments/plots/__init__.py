"""Pictures of an episode and of a user's data, and the saving of any figure."""
