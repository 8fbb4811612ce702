"""State as bytes: the stored formats, and checkpoints on disk."""
