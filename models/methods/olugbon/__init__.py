"""Olugbon et al. 2024."""
