"""Fitting a trained KineNet to a lab or a person."""
