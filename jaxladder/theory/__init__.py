"""Deterministic methods. They share no move code with the engine, so that each checks the other."""
