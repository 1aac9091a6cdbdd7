"""From the bytes of a user's file to the model's terms."""
