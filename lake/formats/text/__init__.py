"""The core that every text reader shares: from bytes to lines, headings and columns of numbers."""
