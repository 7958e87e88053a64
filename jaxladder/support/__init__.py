"""What all layers use: argument checks, the tables of variables and costs, the machine, and JAX itself."""
