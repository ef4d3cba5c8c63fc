"""Probability laws: copulas, margins and normal mixtures."""
