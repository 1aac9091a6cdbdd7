"""The physics of a tabulated g(r): its bins, jumps and resolution, its relatives, and whether it makes sense."""
