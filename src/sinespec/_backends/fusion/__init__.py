"""Turning a whole stage of portable code into one GPU kernel, by running it on symbols.

`namespace` and `recorder` note what a stage does to one row as a `graph`. `steps` cuts that into
loops, `writer` and `stencils` give each its text, `launches` shapes them for the card, and
`backend` runs them, after a `check`. The kernel is thereby the same code as the portable stage.
"""
