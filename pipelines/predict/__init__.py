"""Forces from a trained model, for files or for a cohort."""
