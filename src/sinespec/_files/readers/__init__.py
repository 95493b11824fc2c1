"""File readers: one module per family of formats, behind `sinespec.read`."""
