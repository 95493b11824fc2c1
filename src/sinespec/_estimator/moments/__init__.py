"""Powers and products that add up over trials, and what a source gives to a rule."""
