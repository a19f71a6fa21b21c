"""What every other method has to beat."""
