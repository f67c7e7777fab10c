"""The errors a user can cause and mend. The command line prints them without a traceback."""

from collections.abc import Iterable


class InputError(ValueError):
    """A file, argument or parameter cannot be used; the message names the cause."""


class MissingDataError(InputError):
    """A rule asked for data that the fishery does not have."""


class RuleError(InputError):
    """A rule raised an exception, or returned something that is not a TAC."""


def unknown(kind: str, name: object, valid: Iterable[object]) -> InputError:
    """The error for a name that is not among the valid ones, which it lists."""
    return InputError(f"Unknown {kind} {name!r}. Choose from: {', '.join(map(str, valid)) or '(none)'}.")
