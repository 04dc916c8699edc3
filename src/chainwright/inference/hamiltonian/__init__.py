"""Hamiltonian Monte Carlo in parts: an integrator, a metric, the move that they make, and its adaptation."""
