"""The method, written once against the array API for a block of channels. Start at `pipeline`.

Each folder is one idea. Files named ``paper_*`` are Sidorenko and Riedel's; the rest is ours.
A ``plan`` is built on the host from sizes and options, never from data, and is cached.
"""
