"""The command line: the process, and the options that commands share."""
