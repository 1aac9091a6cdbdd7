"""The readers, which turn the bytes of a user's file into the objects of the model."""
