"""Lima, Zampolo and Pereira."""
