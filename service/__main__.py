"""The `gridlasso` command, as `python -m service` in a checkout."""

from .cli.main import main

main()
