"""The ladders and noise levels of the two rules."""
