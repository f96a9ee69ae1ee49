"""Our own messages, and what the output topics carry."""
