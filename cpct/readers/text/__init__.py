"""What all tables share, whether of curves, particles or measurements: cells, separators, headings and columns."""
