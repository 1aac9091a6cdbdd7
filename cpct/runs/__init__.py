"""From a config to a result: `settle` makes a `Problem`, a method solves it, and `summary` makes the `Result`."""
