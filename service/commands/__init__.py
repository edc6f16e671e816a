"""One module for each command. Its function `command` imports what it needs when called, so that --help is quick."""
