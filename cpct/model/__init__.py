"""The vocabulary that every other part shares: potentials, fields, states, frames and curves."""
