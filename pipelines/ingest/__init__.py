"""From sites' folders to recordings in the lake."""
