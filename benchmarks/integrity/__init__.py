"""Commands behind docs/performance.md: how often a fix is given, and how often it is wrong."""
