"""The shapes of segments, and the filters that find jumps."""
