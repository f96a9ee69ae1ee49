"""Files, byte streams and driver messages, to and from the GNSS types."""
