"""The target for a card: one kernel runs all steps, with a thread block for each row."""
