"""Results in words: the sentences that all reports share, and what the terminal prints."""
