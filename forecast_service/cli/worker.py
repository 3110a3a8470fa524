"""The worker command."""


def worker() -> None:
    raise NotImplementedError
