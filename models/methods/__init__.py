"""The baselines, and one folder for each paper; the registry names them."""
