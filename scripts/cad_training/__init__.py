"""The parts of scripts/train_cad.py."""
