"""The `glucast` command, one module for each subcommand."""
