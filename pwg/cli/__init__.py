"""The `pwg` command line, with one thin module for each command.

A command's module has `declare`, which adds its arguments to a parser, and `execute`, which returns
its exit status. The module's docstring is the command's help text.
"""
