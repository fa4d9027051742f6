"""The errors that users see. Each message is one line that names the cause."""

import difflib
from collections.abc import Iterable


class DebtgateError(Exception):
    """A check, audit, replay or run failed. Commands exit with status 1."""


class InputError(DebtgateError, ValueError):
    """A file or an argument is wrong. Commands exit with status 2."""


class CertificateError(DebtgateError):
    """A certificate is empty, or one of its obligations does not hold."""


def suggest_choice(word: str, valid: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest valid one, or all of them."""
    choices = list(valid)
    if close := difflib.get_close_matches(word, choices, n=1):
        return f"did you mean '{close[0]}'?"
    return f"expected one of {', '.join(choices)}"
