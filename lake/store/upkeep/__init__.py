"""`verify`, `vacuum` and `forget`."""
