"""The objects of a sweep: its projections, and all that is reconstructed from them."""
