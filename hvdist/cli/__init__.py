"""The `hvdist` command: a module for each subcommand, with `configure(parser)` and `execute(args)`.

These modules import the rest of hvdist only inside `execute`, which keeps `--help` quick.
"""
