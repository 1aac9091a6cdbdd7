"""Styles, scales and panels for figures. They are a layer below the observables, so that each can draw its own."""
