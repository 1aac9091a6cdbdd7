"""Files in and files out. Nothing here knows any physics."""
