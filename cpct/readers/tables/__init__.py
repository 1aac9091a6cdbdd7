"""Read tables of g(r) and the like. `formats` splits a file into numbers, and the modules here give them a meaning."""
