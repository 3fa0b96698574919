"""The command line. Its modules load torch only when a command runs."""
