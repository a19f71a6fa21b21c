"""What the pages ask of the lake, given the reader's choices, as frames that are ready to show."""
