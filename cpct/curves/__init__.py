"""The physics of a tabulated g(r): its blocks, bins, jumps and resolution, its relatives, and its sense."""
