"""`simulate` and `trajectory`: options, plan, burn-in, devices and checkpoints."""
