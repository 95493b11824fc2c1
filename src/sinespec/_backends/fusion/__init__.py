"""Turning a whole stage of portable code into one GPU kernel, by running it on symbols.

`namespace` records what a stage does to one row as a `graph`. `steps` cuts that into loops with a
barrier between them, and `backend` runs those with a thread block for each row. The kernel is
thereby the same code as the portable stage, and no copy of it.
"""
