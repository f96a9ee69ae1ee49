"""Switching a receiver's raw output on, in its RAM only: one procedure, and a module a make."""
