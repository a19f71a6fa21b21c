"""From a lab's force plates to the force on each foot."""
