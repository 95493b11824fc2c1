"""Entry points: check the input, cut the channels into blocks, run the stages, warn."""
