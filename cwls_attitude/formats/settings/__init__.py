"""Settings files, and the settings that only the nodes need."""
