"""From a plan and its files' bytes to a capture: SI units, z up, rising times."""
