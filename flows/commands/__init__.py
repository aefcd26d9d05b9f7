"""The bodies of the commands. They are imported only when run, which keeps `--help` quick."""
