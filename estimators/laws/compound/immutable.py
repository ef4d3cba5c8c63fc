"""Objects that cannot be changed once they are made."""

from ...description import Summarised


class Immutable(Summarised):
    """Its attributes are set once, through `vars`."""

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A {type(self).__name__} cannot be changed. Make a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)
