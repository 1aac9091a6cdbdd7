"""What a run needs of its machine: files in and out, cores, progress, and the limits of its size."""
