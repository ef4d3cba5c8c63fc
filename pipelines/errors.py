"""The one error that means the user has something to correct."""

from .printing import printable


class InputError(ValueError):
    """A study, an input file or a store is wrong. The message says what, where and what to do."""

    def __str__(self) -> str:
        """It quotes the user's files, and a traceback goes to the terminal as well."""
        return printable(super().__str__())
