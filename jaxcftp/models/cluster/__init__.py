"""The random-cluster model, and the Potts and Ising models that come from colouring it."""
