"""`python -m service` is the `boresight` command, for starting it with a known interpreter."""

from service.cli import main

main()
