"""One module for each file format; the registry names them."""
