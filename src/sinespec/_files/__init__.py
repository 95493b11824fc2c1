"""Files: reading recordings, storing results, and drawing them."""
