"""The integral-equation theories: one module for each kind of system."""
