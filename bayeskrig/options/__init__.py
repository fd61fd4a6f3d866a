"""Every option, declared once. Flags, config keys, docs and the check on resuming come from here.

This package needs the standard library alone, so that `bayeskrig --help` stays quick.
"""
