"""What surrounds the estimator: checked options, blocks, memory and warnings."""
