"""Processes and files, as the emulator and provisioning both need them.

Provisioning sends these modules to nodes, so they use Python 3.8 and its standard library alone.
"""
