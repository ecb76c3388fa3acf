"""What to ask of the core: which starts to try, which λ, and within what budget."""
