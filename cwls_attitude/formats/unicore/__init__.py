"""Unicore's logs, as in the reference manual of its N4 products (UM980, UM982), R1.1."""
