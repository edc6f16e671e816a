"""Words for people to read."""


def counted(count: int, noun: str) -> str:
    """Such as "1 track" or "1,200 tracks"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
