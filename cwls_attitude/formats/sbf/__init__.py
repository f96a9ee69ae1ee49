"""Septentrio Binary Format. Sections cited are those of the mosaic-X5 Reference Guide 4.14."""
