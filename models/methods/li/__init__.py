"""Li et al. 2025."""
