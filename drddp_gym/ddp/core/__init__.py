"""The DDP iteration at one penalty λ, as compiled kernels. Start at ``iteration``."""
