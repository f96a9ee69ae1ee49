"""What the decoders of receivers' formats share: measurements and orbital elements."""
