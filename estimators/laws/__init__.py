"""Probability laws: copulas, margins and normal mixtures."""

LAWS_VERSION = 1
"""Part of every stored key: raise it when the same inputs would give a law other samples."""
