"""What is measured in a frame beyond its clusters. Each measurement is one folder."""
