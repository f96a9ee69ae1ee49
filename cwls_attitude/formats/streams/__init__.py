"""A receiver's bytes: frames, checksums, and which protocol they are."""
