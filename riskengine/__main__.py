"""Starts the command line, whatever packages named `flows` or `storage` the user has on the path."""

from importlib import import_module

from riskengine.shared_names import prefer_own_packages


def main() -> None:
    """Runs the command that the process's arguments give, and exits with its status."""
    prefer_own_packages()
    import_module("flows.cli").main()


if __name__ == "__main__":
    main()
