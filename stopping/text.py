"""Escape control characters in users' names, so that they are safe to print."""


def printable(text: str) -> str:
    """Text with line breaks and terminal codes spelled out."""
    return (
        text
        if text.isprintable()
        else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    )
