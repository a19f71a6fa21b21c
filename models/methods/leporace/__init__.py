"""Leporace et al. 2018."""
