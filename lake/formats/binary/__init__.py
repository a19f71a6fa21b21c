"""What the readers of binary containers share."""
