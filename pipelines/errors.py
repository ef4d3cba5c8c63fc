"""The one error that means the user has something to correct."""


class InputError(ValueError):
    """A study, an input file or a store is wrong. The message says what, where and what to do."""
