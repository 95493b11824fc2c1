"""The spectrogram: frames, smoothed in time and frequency at once. Start at `picture`."""
