"""`cpct fit`: from a table of measurements to a `Result`."""
