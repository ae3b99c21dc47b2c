"""The host side: it runs the methods' rounds as compiled tiles, and gathers the samples."""
