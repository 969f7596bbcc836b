"""Makes users' text safe to print."""


def printable(text: str) -> str:
    """With whatever could start a line or steer a terminal written as an escape."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
