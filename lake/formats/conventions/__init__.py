"""What formats of one kind have in common: how they keep time, and store plates, markers and arrays."""
