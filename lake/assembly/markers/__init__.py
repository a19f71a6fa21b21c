"""What markers give: where the feet are, the speed, and virtual IMUs."""
