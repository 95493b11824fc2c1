"""What every part uses: `Settings` and `Segments`, which are plain data; grids; small formulas."""
