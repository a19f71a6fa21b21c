"""Which way a worn sensor faces on its segment, from its own signals."""
