"""Model predictive path integral control: the baseline that samples, and takes no derivatives.

After Williams et al., "Information Theoretic MPC for Model-Based Reinforcement Learning". Each
iteration perturbs the control sequence at random, simulates every sample on the model, and moves
towards their mean, weighted by exp(−cost / temperature).
"""
