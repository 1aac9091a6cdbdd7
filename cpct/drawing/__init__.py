"""The means to draw a panel. They lie below the observables, so that each of those can draw its own."""
