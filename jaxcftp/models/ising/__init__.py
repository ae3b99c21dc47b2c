"""The Ising model: its factories, and one module for each update rule."""
