"""The command line, the HTTP API and the stream workers around `detector_core`.

This is `gridlasso.service` once installed, so its modules import each other relatively.
"""
