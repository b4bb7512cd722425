"""`python -m gridlasso` is the `gridlasso` command."""

from runpy import run_module

run_module("gridlasso.service")
