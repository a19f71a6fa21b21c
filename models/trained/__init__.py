"""A trained model's folder, and what is done with one."""
