"""The whatif command."""


def whatif() -> None:
    raise NotImplementedError
