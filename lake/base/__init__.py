"""What every other part may use: errors, units, limits, and places on disk or in an object store."""
