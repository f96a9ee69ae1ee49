"""Files on disk: unpacking them, replacing them whole, and the orbits that a node keeps."""
