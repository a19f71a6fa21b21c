"""From a study to fits and their scores."""
