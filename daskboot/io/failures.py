"""What an error from a file system means. Each file system has errors of its own."""

import re

ABSENT = (FileNotFoundError, NotADirectoryError)
_DENIED = re.compile(r"forbidden|denied|permission|authoriz|\b40[13]\b", re.IGNORECASE)


def is_denial(error: Exception) -> bool:
    """Only some file systems raise PermissionError. The others say so in words."""
    return isinstance(error, PermissionError) or bool(_DENIED.search(cause_of(error)))


def cause_of(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).strip(". \n") or type(error).__name__


def remedy_for(error: Exception) -> str:
    return "Ask for the right to read it" if is_denial(error) else "Check its storage and try again"
