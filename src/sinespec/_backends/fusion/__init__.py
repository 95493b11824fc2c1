"""Compiling a whole stage of portable code, by running it on symbols.

`namespace` and `recorder` note what a stage does to one row as a `graph` of declared operations,
and `steps` groups those into loops. A target, `cuda` or `llvm`, gives each loop its text and runs
it, after a `check`. The compiled stage is thereby the same code as the portable one.
"""
