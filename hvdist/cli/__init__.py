"""The `hvdist` command. `commands.py` lists the subcommands, and where each is."""
