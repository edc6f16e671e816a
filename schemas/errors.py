"""The error for what a user can put right."""


class UserError(Exception):
    """Its text is one line that names the place and the cause. The command line prints it and exits with 2."""
