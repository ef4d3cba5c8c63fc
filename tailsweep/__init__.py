"""The far tail of dependent risks."""

__version__ = "0.1.0"
