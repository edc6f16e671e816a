"""The errors for what a user can put right, and the commands' exit statuses."""

SOME_REJECTED, COULD_NOT_RUN = 1, 2


class UserError(Exception):
    """Its text is one line that names the place and the cause. The command line prints it and exits with 2."""


class FormatError(ValueError):
    """A fault in one line of a file."""

    def __init__(self, line: int, field: str, reason: str) -> None:
        super().__init__(f"{line}: {field}: {reason}")
        self.line, self.field, self.reason = line, field, reason
