"""The exit codes other than 0."""

FAILED = 1  # a point of a sweep failed, or a comparison exceeded its tolerance
BAD_INPUT = 2
NO_SOLUTION = 3
INTERRUPTED = 130
