"""The links of a frame as a network of resistors."""
