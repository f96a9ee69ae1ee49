"""The commands behind docs/integrity.md: how often a fix is given, and how often it is wrong."""
