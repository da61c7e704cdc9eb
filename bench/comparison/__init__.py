"""The parts of compare.py: the peers, and one module for each measurement."""
