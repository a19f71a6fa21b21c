"""Park and Lee 2026."""
