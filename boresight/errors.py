"""The error for what a user can put right, and the commands' exit statuses."""

SOME_REJECTED, COULD_NOT_RUN = 1, 2


class UserError(Exception):
    """Its text is one line that names the place and the cause. The command line prints it and exits with 2."""
