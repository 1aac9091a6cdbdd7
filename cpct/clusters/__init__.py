"""Frames in, statistics out. Nothing here knows a potential, a file, or where a frame came from."""
