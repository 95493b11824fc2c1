"""Built on the host from sizes and options, never from data, and cached."""
